"""Camera frames: their files, their pixels, their masks, and their place on the body."""
