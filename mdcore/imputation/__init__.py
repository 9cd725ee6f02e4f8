"""How to fill it."""
