"""The methods that take values from similar rows."""
