"""The default method: a likelihood fit under several priors, averaged by their evidence."""
