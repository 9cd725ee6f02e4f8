"""Keeping the start fast: names that load on first use, and quicker imports of large libraries."""

import ast
import gc
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


def import_large(name: str) -> ModuleType:
    """Import with the garbage collector paused.

    A large library makes many objects and little garbage, so searching them is wasted time.
    """
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        if not gc.get_freeze_count():  # If the program has frozen objects, they must stay so.
            gc.freeze()
            gc.unfreeze()  # This puts the new objects among the old, which are seldom searched.
        gc.enable()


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
        home = import_large(homes()[name])
        if hasattr(home, name):
            return getattr(home, name)
        return import_module(f"{home.__name__}.{name}")  # The name is that of a submodule.

    return load
