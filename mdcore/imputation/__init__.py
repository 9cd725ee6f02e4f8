"""Filling the gaps. Start with imputer.py, the contract, and pipeline.py, which runs a method."""
