"""Positions, datasets and other files that both features read."""
