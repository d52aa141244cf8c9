"""Mesh files, matched with the user's materials and walls."""
