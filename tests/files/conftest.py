from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from mdcore_connectors.files.options import FileOptions
from mdcore_connectors.files.reader import read_file


@dataclass
class Reading:
    frame: pl.DataFrame
    notes: list

    @property
    def table(self):
        return self.frame.to_dict(as_series=False)

    @property
    def warnings(self):
        """The message of each warning, by its code."""
        return {note.code: note.message for note in self.notes if note.severity == "warning"}


@pytest.fixture
def read():
    """Reads text or bytes as a file of the given name, or a file that is there already."""

    def read(content, name="saved.csv", **options):
        if isinstance(content, Path):
            name = content
        else:
            Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return Reading(*read_file(Path(name), FileOptions(**options)))

    return read
