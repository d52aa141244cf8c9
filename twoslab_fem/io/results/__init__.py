"""What a run leaves on disk: its folder of results, and saved modes."""
