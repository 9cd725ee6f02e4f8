"""Putting the expectations of a user's suite so that they mean what they mean in SQL."""
