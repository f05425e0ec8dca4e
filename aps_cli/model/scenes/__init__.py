"""Random users, one kind a file."""
