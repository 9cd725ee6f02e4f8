"""A job as the user writes it: its options, its file, and the places that it names."""
