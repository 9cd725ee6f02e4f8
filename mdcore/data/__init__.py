"""From a frame to the arrays that models take, and from their draws back to its own types."""
