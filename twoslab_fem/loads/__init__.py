"""The response to sources and walls, used forward, backward and in fits."""
