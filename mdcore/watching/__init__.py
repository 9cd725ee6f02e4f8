"""Watching a table's gaps and row counts period by period."""
