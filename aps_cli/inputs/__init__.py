"""Reads positions, datasets and the other files that scenarios and measurements both use."""
