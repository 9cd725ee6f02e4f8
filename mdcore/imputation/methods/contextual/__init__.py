"""Chained equations for rows that belong together, as a customer's orders or a series' days do."""
