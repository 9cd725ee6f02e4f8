"""How `auto` chooses a method."""
