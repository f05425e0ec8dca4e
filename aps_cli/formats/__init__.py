"""The file formats. Each module turns the bytes of one format into named arrays."""
