"""The methods that fill from a multivariate normal model."""
