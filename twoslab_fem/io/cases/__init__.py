"""Case files, and the ready-made examples."""
