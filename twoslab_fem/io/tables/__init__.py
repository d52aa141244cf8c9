"""Tables of points, logger files and camera frames."""
