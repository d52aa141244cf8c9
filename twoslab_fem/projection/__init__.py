"""The cut-off projection, the rules that choose it, time evolution and error bounds."""
