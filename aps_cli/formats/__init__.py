"""Bytes to named arrays and back, one format a file."""
