"""Hiding observed cells, and scoring how well they are restored."""
