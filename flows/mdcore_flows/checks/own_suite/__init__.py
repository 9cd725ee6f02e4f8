"""Adapting a user's expectations, so that pandas gives the results that SQL would give."""
