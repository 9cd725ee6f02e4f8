"""Simple methods that give each gap one best value."""
