"""Meshes: building them, their cells and faces, and finding points in them."""
