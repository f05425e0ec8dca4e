"""The kinds of scene. Each module draws the random users of one kind."""
