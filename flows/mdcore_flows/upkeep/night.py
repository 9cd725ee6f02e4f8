"""The rows that came and went since the published run, once they are merged into the store."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdcore.backend import Bools, Ints, Kinship, Structure, Table, Tallies, united, with_columns
from mdcore_connectors.storage.versions import related_rows, version_log
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.upkeep.row_reader import Reader

_FEWEST_COMPANIONS, _MOST_COMPANIONS = 20_000, 300_000
_COMPANIONS_A_ROW = 10


@dataclass(frozen=True)
class Night:
    parent: VersionTables
    tables: VersionTables  # With the changes merged, and no fills for them yet.
    reader: Reader
    arrived: Table  # The new and the changed rows.
    departed: Table  # The changed and the deleted rows, as they were.
    successors: Ints  # For each of those, its new version, or 0.
    tallies: Tallies  # Of the whole table as it is now.

    @classmethod
    def read(
        cls, parent: VersionTables, tables: VersionTables, reader: Reader, structure: Structure
    ) -> "Night":
        ended, successors = version_log.ended_by(parent, tables)
        arrived, departed = reader.read(tables.own_rows()), reader.read(ended)
        tallies = reader.count_keys(tables, structure)
        return cls(parent, tables, reader, arrived, departed, successors, tallies)

    def is_news(self, name: str, placing: list[str]) -> Bools:
        """Which arrived rows bring a value of the column that its place in time did not have."""
        was_changed = self.successors > 0
        places = np.searchsorted(self.arrived.numbers + 1, self.successors[was_changed])
        now, before = (
            with_columns(t.frame, [name, *placing]) for t in (self.arrived, self.departed)
        )
        pairs = zip(now[places], before.filter(was_changed), strict=True)
        news = self.arrived.columns[name].usable.copy()
        news[places] &= np.any([a.alias("").ne_missing(b).to_numpy() for a, b in pairs], axis=0)
        return news


def companions(
    tables: VersionTables, reader: Reader, kinships: Sequence[Kinship], anchors: Ints
) -> Table | None:
    """The older rows that are nearest to these versions."""
    if not (len(anchors) and kinships):
        return None
    most = int(np.clip(_COMPANIONS_A_ROW * len(anchors), _FEWEST_COMPANIONS, _MOST_COMPANIONS))
    nearest = (related_rows.nearest_rows(tables, anchors, *own, most) for own in kinships)
    versions = united(nearest)
    return reader.table(related_rows.read_versions(tables, versions), versions)
