"""The HTML report of a run, a profile or a study."""
