"""Boosted trees from a library, fitted on folds and kept as plain arrays."""
