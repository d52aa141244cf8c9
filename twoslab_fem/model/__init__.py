"""Materials, layers, walls, contacts and readings: frozen data, checked when built."""
