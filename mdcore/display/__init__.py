"""Results as sentences, charts and HTML, for the report and for notebooks."""
