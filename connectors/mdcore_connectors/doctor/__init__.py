"""Trying out, in objects of its own, all that mdcore needs of a warehouse or a lake."""
