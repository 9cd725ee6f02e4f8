"""Column models whose form is chosen once from the rows, and then shared by every chain."""
