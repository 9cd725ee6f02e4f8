"""Finding the columns that one or two keys fix."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

import numpy as np

from mdcore.events import EventLog
from mdcore.structure.learning import name_hints
from mdcore.structure.learning.agreement import agreement, one_row_each
from mdcore.structure.learning.features import Feature
from mdcore.structure.learning.group_codes import combined, sizes
from mdcore.structure.learning.key_graph import KeyGraph, is_banded
from mdcore.structure.rule_forms import Dependency

_NEAR_CONSTANT = 0.95
_LEAST_SURPRISE = 10.0
_MOST_PAIRED_KEYS = 12


def learn_dependencies(
    graph: KeyGraph, features: Sequence[Feature], known_keys: Collection[str], events: EventLog
) -> list[Dependency]:
    """`known_keys` are the columns of the entities and the time."""
    search = _Search(graph, features, known_keys)
    found = list(search.by_one_key())
    keys = [key for key in search.leaders if search.is_natural(key)]
    if sum(key.levels > 2 for key in keys[_MOST_PAIRED_KEYS:]):
        events.note(
            "structure_pairs_capped",
            f"Only {_MOST_PAIRED_KEYS} of {len(keys)} keys were tried in pairs. Declare any other "
            "rule such as a, b -> c under `structure.rules`.",
        )
    return found + search.by_two_keys(keys[:_MOST_PAIRED_KEYS])


class _Search:
    def __init__(
        self, graph: KeyGraph, features: Sequence[Feature], known_keys: Collection[str]
    ) -> None:
        self._graph, self._sample, self._known_keys = graph, graph.sample, known_keys
        self._columns = [f for f in features if f.commonest_share <= _NEAR_CONSTANT]
        self._surprise = _LEAST_SURPRISE + math.log(max(len(graph.keys) * len(features), 1))
        self.leaders: list[Feature] = []  # Of columns that fix each other, the most natural.
        for key in sorted(graph.keys, key=lambda key: key.name not in known_keys):
            if not any(graph.are_aliases(key, leader) for leader in self.leaders):
                self.leaders.append(key)

    def is_natural(self, key: Feature) -> bool:
        """Whether it names things, or is a small number that may be a code."""
        if key.name in self._known_keys or key.is_label or key.dtype.is_temporal():
            return True
        if not key.is_whole or name_hints.is_measure(key.name):
            return False
        is_dense = key.levels >= 0.5 * (key.values[-1] - key.values[0] + 1)
        is_code = is_dense and key.levels <= min(60, key.seen / 5)
        return is_code or name_hints.is_group(key.name)

    def by_one_key(self) -> Iterator[Dependency]:
        graph = self._graph
        for key in self.leaders:
            is_sure = key.name in self._known_keys or name_hints.is_group(key.name)
            if graph.repeats(key) < 0.3 and not is_sure:
                continue
            for column in self._columns:
                if not graph.fixes(key, column) or not self._holds(key, column):
                    continue
                if self.is_natural(key) or (graph.repeats(key) >= 0.6 and is_banded(key, column)):
                    yield Dependency((key.name,), column.name)
                    # A lost id can be read from its name.
                    is_needed = key.column.missing.any() and column.is_label and key.is_label
                    is_alias = key.levels == column.levels and graph.fixes(column, key)
                    if is_needed and is_alias and self._holds(column, key):
                        yield Dependency((column.name,), key.name)

    def by_two_keys(self, keys: Sequence[Feature]) -> list[Dependency]:
        """For each column, the pair with the fewest combinations."""
        graph, sample = self._graph, self._sample
        best: dict[str, tuple[float, Dependency]] = {}
        for pair in combinations(sorted(keys, key=lambda key: key.place), 2):
            if graph.fixes(*pair) or graph.fixes(pair[1], pair[0]):
                continue
            codes = combined([key.codes for key in pair], sample.rows)
            counts = sizes(codes[sample.is_fresh])
            if not len(counts) or (sparsity := len(counts) / counts.sum()) > 0.4:
                continue
            for column in graph.screen.fixed_by(codes):
                is_better = sparsity < best.get(column.name, (math.inf,))[0]
                if is_better and column in self._columns and self._needs_both(pair, column):
                    form = Dependency(tuple(key.name for key in pair), column.name)
                    best[column.name] = sparsity, form
        # Of three columns that each follow from the other two, the last is the computed one.
        names = sorted(best, key=lambda name: sample.by_name[name].place)
        return list({frozenset(best[name][1].columns): best[name][1] for name in names}.values())

    def _holds(self, key: Feature, column: Feature) -> bool:
        own = self._graph.sample_for(key)
        codes, values = own.by_name[key.name].codes, own.by_name[column.name].codes
        found = agreement(codes, values, np.ones(own.rows, dtype=bool))
        return found.is_convincing(self._surprise) and self._outlasts_finer_keys([key], column)

    def _needs_both(self, pair: Sequence[Feature], column: Feature) -> bool:
        graph = self._graph
        if any(key is column or graph.fixes(key, column) for key in pair):
            return False
        if self.is_natural(column) and any(graph.fixes(column, key) for key in pair):
            return (
                False  # The column is itself the key, and the pair only happens to single it out.
            )
        codes, rows = combined([k.codes for k in pair], self._sample.rows), self._sample.is_fresh
        return all(
            agreement(codes, column.codes, rows, key.codes).is_convincing(2 * self._surprise)
            for key in pair
        ) and self._outlasts_finer_keys(pair, column)

    def _outlasts_finer_keys(self, keys: Sequence[Feature], column: Feature) -> bool:
        """A product's rows agree on its price and its category, which says nothing of the two.

        So where a finer key fixes all the columns, only one row for each of its values counts.
        """
        graph, codes = self._graph, combined([key.codes for key in keys], self._sample.rows)
        for finer in self.leaders:
            if finer in keys or finer is column or not all(graph.fixes(finer, k) for k in keys):
                continue
            if len(keys) == 1 and graph.are_aliases(finer, keys[0]):
                continue
            rows = one_row_each(finer, [*keys, column])
            givens = [key.codes for key in keys] if len(keys) > 1 else [None]
            for given in givens:
                found = agreement(codes, column.codes, rows, given)
                if found.repeats < 0.2 * found.rows or not found.is_convincing(self._surprise):
                    return False
        return True
