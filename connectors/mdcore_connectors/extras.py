"""Importing a driver that a plain install does not have."""

from importlib import import_module
from typing import Any

from mdcore_connectors.errors import SourceError


def require(module: str, extra: str, purpose: str) -> Any:
    """The module. `purpose` starts the error's sentence, as "Snowflake" or "A Delta table"."""
    try:
        return import_module(module)
    except ImportError as error:
        raise SourceError(
            f"{purpose} needs {module}, which cannot be imported ({error}). Install it from "
            f'mdcore\'s folder with: pip install ".[{extra}]"'
        ) from None
