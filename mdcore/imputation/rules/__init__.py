"""Fills that obey rules: deduce what the rules fix, and keep the draws inside them."""
