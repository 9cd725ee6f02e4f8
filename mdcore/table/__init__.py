"""From a frame to model-ready arrays, and from draws back to the frame's own types."""
