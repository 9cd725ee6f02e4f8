"""Searching a sample of the rows for the structure that nobody declared."""
