"""Measurements, from text, workbooks, arrays and images."""
