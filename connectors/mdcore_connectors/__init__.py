"""Warehouses and files: read, store and publish. No statistics.

The public API is what `__all__` lists: the errors that a job can raise from here.
"""

from mdcore_connectors.errors import SourceError, WarehouseError

__all__ = ["SourceError", "WarehouseError"]
