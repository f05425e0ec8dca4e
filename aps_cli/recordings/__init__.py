"""From a file's numbers to sample covariances, by user, by window and by sub-band."""
