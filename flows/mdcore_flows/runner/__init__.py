"""Running the steps in order, for one table or for many."""
