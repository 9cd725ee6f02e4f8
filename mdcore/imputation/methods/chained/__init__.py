"""Chained equations: each column is drawn in turn from a model of its own."""
