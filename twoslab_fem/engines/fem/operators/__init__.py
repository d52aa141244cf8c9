"""The weighted forms of a body, assembled on its mesh."""
