"""Aggregate queries, which answer a question about a table without reading its rows."""
