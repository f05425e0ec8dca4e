"""Arrays, grids, spectra, measurements and priors."""
