"""The `twoslab` command: argument parsing and printing."""
