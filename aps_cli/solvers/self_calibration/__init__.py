"""Finds the gains of an array from its ordinary users, whose directions are unknown."""
