"""Sparse matrices times many vectors at once, where a large solid's time goes."""
