"""Which columns seem to fix which. The searches for entities and dependencies both start here."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdcore.events import EventLog
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.agreement import Screen
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.group_codes import first_rows

_MOST_KEYS = 40


class KeyGraph:
    def __init__(
        self,
        sample: Sample,
        whole_keys: Mapping[str, Sample],
        features: Sequence[Feature],
        events: EventLog,
    ) -> None:
        self.sample, self.screen, self._whole_keys = sample, Screen(sample), whole_keys
        keys = sorted((f for f in features if self.repeats(f) >= 0.1), key=naturalness)
        if sum(key.is_label and key.levels > 2 for key in keys[_MOST_KEYS:]):
            events.note(
                "structure_keys_capped",
                f"Only {_MOST_KEYS} of the {len(keys)} columns that repeat were tried as entities "
                "and keys. Declare any others under `structure`.",
            )
        self.keys = keys[:_MOST_KEYS]
        self._fixed = {key.name: self._fixed_by(key) for key in self.keys}

    def sample_for(self, key: Feature) -> Sample:
        """The sample in which the key repeats as it does in the table."""
        return self._whole_keys.get(key.name, self.sample)

    def repeats(self, key: Feature) -> float:
        """The share of rows that are not the first with their value."""
        own = self.sample_for(key).by_name[key.name]
        return 1 - own.levels / own.seen if own.seen else 0.0

    def fixes(self, key: Feature, other: Feature) -> bool:
        return other.name in self._fixed.get(key.name, ())

    def are_aliases(self, first: Feature, second: Feature) -> bool:
        is_close = abs(first.levels - second.levels) <= 0.2 * max(first.levels, second.levels)
        return is_close and self.fixes(first, second) and self.fixes(second, first)

    def _fixed_by(self, key: Feature) -> set[str]:
        own = self.sample_for(key)
        screen = self.screen if own is self.sample else Screen(own)
        return {feature.name for feature in screen.fixed_by(own.by_name[key.name].codes)} - {
            key.name
        }


def is_banded(key: Feature, column: Feature) -> bool:
    """Whether each of the column's values stands for one range of a measurement."""
    rows = first_rows(np.where(column.known, key.codes, -1))
    values = column.codes[rows]
    bands = np.count_nonzero(np.diff(values)) + 1
    return bool(bands == len(np.unique(values)) <= len(rows) / 2)


def naturalness(feature: Feature) -> tuple[int, bool, int]:
    """Sorts the columns that make the most natural keys first."""
    if name_hints.is_group(feature.name) and (feature.is_label or feature.is_whole):
        rank = 0 if name_hints.is_key(feature.name) else 1
    elif (feature.is_label and feature.levels > 2) or feature.dtype.is_temporal():
        rank = 2
    else:
        rank = 3 if feature.is_label or feature.is_whole else 4
    return rank, name_hints.is_measure(feature.name), feature.place
