"""The statistical model of camera frames: `solve` learns it, and `bars` gives its errors."""
