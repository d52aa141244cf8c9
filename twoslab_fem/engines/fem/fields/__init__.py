"""Modes as fields: at points, in integrals, under loads and in files."""
