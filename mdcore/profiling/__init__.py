"""Describing a table as it was observed: its gaps, their patterns, and tests on them."""
