"""The covariance of the estimates, one module per method."""
