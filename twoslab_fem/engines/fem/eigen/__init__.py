"""The SLEPc solve, its verification and its error estimate."""
