"""Letting a result show itself in a notebook, and to `print`."""

from typing import ClassVar


class Displayable:
    _section: ClassVar[str]  # Its macro in templates/sections.html.j2.

    def _repr_html_(self) -> str:
        from mdcore.display.html import fragment  # It imports the results that import this.

        return fragment(self._section, self)

    def __str__(self) -> str:
        from mdcore.display.text import as_text  # Likewise.

        return as_text(self)
