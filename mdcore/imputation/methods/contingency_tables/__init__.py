"""The methods that fill categories from a contingency table."""
