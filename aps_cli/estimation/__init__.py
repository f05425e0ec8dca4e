"""From sample covariances to estimates, in four stages: prepare, solve, describe and check."""
