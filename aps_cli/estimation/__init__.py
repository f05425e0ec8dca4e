"""From a user's numbers to spectra, with an account of what was assumed."""
