"""Measuring the methods on simulated tables, where the true values are known."""
