"""A fit to camera frames: `objective` is their marginal likelihood, and `estimate` the result."""
