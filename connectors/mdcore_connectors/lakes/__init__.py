"""Tables that are kept as files: in folders, in Delta or Iceberg, and on object storage."""
