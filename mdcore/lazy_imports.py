"""Modules whose names load on first use, which keeps `mdcore --help` fast."""

import ast
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any


def load_on_first_use(module_name: str, path: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module, which carries out its imports under `if TYPE_CHECKING`.

    Reading them from the source leaves one list, for type checkers and for Python alike.
    """

    @cache
    def homes() -> dict[str, str]:
        statements = ast.walk(ast.parse(Path(path).read_bytes()))
        return {
            imported.name: statement.module or ""
            for statement in statements
            if isinstance(statement, ast.ImportFrom)
            for imported in statement.names
        }

    def load(name: str) -> Any:
        if name not in homes():
            raise AttributeError(f"module {module_name!r} has no attribute {name!r}")
        home = import_module(homes()[name])
        if hasattr(home, name):
            return getattr(home, name)
        return import_module(f"{home.__name__}.{name}")  # The name is that of a submodule.

    return load
