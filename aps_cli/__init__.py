"""Angular power spectrum estimation."""

__version__ = "0.1.0"
