"""A table's entities, time and rules: declared by the user, or learned from the rows."""
