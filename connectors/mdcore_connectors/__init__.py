"""Warehouses and files: read, store and publish. No statistics.

The public API is what `__all__` lists: the errors that a job can raise from here, and the class by
which another package adds a warehouse.
"""

from mdcore_connectors.backend_interface import Backend
from mdcore_connectors.errors import SourceError, WarehouseError

__all__ = ["Backend", "SourceError", "WarehouseError"]
