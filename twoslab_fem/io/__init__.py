"""Case files, tables, meshes, saved modes, results and plots."""
