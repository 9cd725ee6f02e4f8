"""Letting a result show itself in a notebook."""

from typing import ClassVar


class Shown:
    _section: ClassVar[str]  # Its macro in templates/sections.html.j2.

    def _repr_html_(self) -> str:
        from mdcore.display.html import fragment  # It imports the results that import this.

        return fragment(self._section, self)
