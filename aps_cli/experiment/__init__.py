"""A scenario, its trials and their statistics."""
