"""Drawing the fills of a run's own rows, in agreement with the fills that it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from mdcore import Imputed
from mdcore.backend import (
    Background,
    Bools,
    Dependency,
    Ints,
    JobModel,
    Table,
    Tallies,
    WithBestValues,
    rule_keeping,
    tallies,
    united,
)
from mdcore_connectors.storage.layout import BEST
from mdcore_connectors.storage.versions.version_tables import VersionTables
from mdcore_flows.datasets.frames import sets_of_fills
from mdcore_flows.upkeep.night import companions
from mdcore_flows.upkeep.row_reader import Reader, binding_dependencies, rows_holding


@dataclass(frozen=True)
class Drawn:
    table: Table  # The run's own rows.
    imputed: Imputed  # Its rows count from 0 within that table.
    overruled: Ints  # Kept versions that gave a key a value which these rows rule out.


def draw_own_rows(tables: VersionTables, reader: Reader, model: JobModel, counts: Tallies) -> Drawn:
    """It depends only on what the run shows, so `runs repeat` gets the same fills."""
    table = reader.read(tables.own_rows())
    if not table.rows:
        return Drawn(table, model.without_fills(table), np.arange(0))
    values = {form: tallies.commonest(tally) for form, tally in counts.items()}
    deduced, keys = model.deduced(table, values), _OpenKeys(tables, reader, model, counts)
    has_draw = np.any([c.missing & c.is_drawn for c in deduced.columns.values()], axis=0)
    older = companions(tables, reader, model.kinships, table.numbers[has_draw] + 1)
    for form in keys.rules:
        keys.look_up(form, rule_keeping.keys_to_fill(table, deduced, form))

    def fill(kept: Mapping[Dependency, pl.DataFrame]) -> Imputed:
        def by(own: JobModel, imputations: range) -> Imputed:
            shared = [rule_keeping.shared_in(kept, k) for k in imputations]
            return own.fill(table, Background(tallies=values, shared=shared), older)

        draws = by(model, range(1, tables.layout.m + 1))
        if not tables.layout.has_best:
            return draws
        return WithBestValues.of(draws, by(model.for_best_values(), range(BEST, 1)))

    while True:
        imputed = fill(keys.kept)
        drawn = {
            form: _combinations(table, imputed, form, r.text) for form, r in keys.rules.items()
        }
        # A drawn key may turn out to be one that kept fills have given a value.
        if not sum(keys.look_up(form, own) for form, own in drawn.items()):
            break
    overruled = [np.arange(0)]
    in_conflict = _in_conflict(imputed)
    if keys.kept and in_conflict.any():  # It is the kept fills' fault if it goes without them.
        in_conflict &= ~_in_conflict(fill({}))
    for form, kept in keys.kept.items():
        in_the_way = rule_keeping.with_keys_of(kept, deduced, form, in_conflict)
        lost = pl.concat([rule_keeping.overruled(kept, drawn[form], counts[form]), in_the_way])
        overruled.append(rows_holding(tables, form, lost))
    return Drawn(table, imputed, united(overruled))


def _in_conflict(imputed: Imputed) -> Bools:
    rows = np.concatenate([np.arange(0), *imputed.conflicts.values()])
    return np.isin(np.arange(imputed.source.height), rows)


def _combinations(table: Table, imputed: Imputed, form: Dependency, rule: str) -> pl.DataFrame:
    conflicts = np.isin(np.arange(table.rows), imputed.conflicts.get(rule, []))
    return pl.concat(
        rule_keeping.combinations_of(table, fills, form, first, conflicts)
        for first, fills in sets_of_fills(imputed)
    )


class _OpenKeys:
    """What kept fills say of the keys that have no observed value, as far as it has been asked."""

    def __init__(
        self, tables: VersionTables, reader: Reader, model: JobModel, counts: Tallies
    ) -> None:
        self._tables, self._reader, self._counts = tables, reader, counts
        self._asked: dict[Dependency, pl.DataFrame] = {}
        self.kept: dict[Dependency, pl.DataFrame] = {}
        filled = set(tables.layout.filled)
        rules = binding_dependencies(model.structure).items()
        self.rules = {form: rule for form, rule in rules if not filled.isdisjoint(form.columns)}

    def look_up(self, form: Dependency, keys: pl.DataFrame) -> int:
        """Returns how many combinations it found that were not known."""
        wanted = rule_keeping.open_keys(keys, self._counts[form])
        asked = self._asked.get(form, wanted.clear())
        if (wanted := wanted.join(asked, wanted.columns, "anti")).is_empty():
            return 0
        self._asked[form] = pl.concat([asked, wanted])
        found = self._reader.kept_combinations(self._tables, self.rules[form], wanted)
        if found.height:
            self.kept[form] = pl.concat([self.kept.get(form, found.clear()), found])
        return found.height
