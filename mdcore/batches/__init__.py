"""Tables larger than memory, and models that outlive their table."""
