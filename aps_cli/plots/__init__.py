"""Pictures, as bytes ready to be written."""
