"""The terms of the model covariance R, one in each file."""
