"""The model that a job stores, and how it fills some of the table's rows."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.data.ordering import dense_ranks
from mdcore.imputation.context import grouping_columns
from mdcore.imputation.dispatch import draw_count, table_count
from mdcore.imputation.frozen_model import FrozenModel, NewRowDrawer
from mdcore.imputation.model_file import ModelFile, model_bytes, read_model
from mdcore.imputation.pipeline import impute_table
from mdcore.imputation.result import Fills, Imputed, ImputedColumn, renumbered
from mdcore.imputation.rules.deduction import deduce
from mdcore.imputation.rules.rule_set import rules_of
from mdcore.imputation.rules.system import Background, Tallies
from mdcore.imputation.rules.tallies import numbered
from mdcore.numeric.arrays import Bools
from mdcore.options import ImputeOptions
from mdcore.structure.cells import cells_of, with_columns
from mdcore.structure.findings import Structure
from mdcore.structure.rule_forms import Dependency


class Kinship(NamedTuple):
    """Rows inform each other within a group, and most of all those that are near in time."""

    group: tuple[str, ...]
    time: tuple[str, ...]


@dataclass(frozen=True)
class JobModel:
    """A row's random numbers follow from its key alone.

    So a row that is drawn again moves only as far as its evidence did. Where a method takes a
    table, that has all of the source's columns.
    """

    content: ModelFile
    is_for_best_values: bool = False

    @classmethod
    def loads(cls, stored: bytes) -> "JobModel":
        return cls(read_model(stored))

    def dumps(self) -> bytes:
        return model_bytes(self.content)

    @property
    def _frozen(self) -> FrozenModel:
        return self.content.model

    @property
    def sample(self) -> Table:
        """The rows that it was fitted on, with only the columns that it uses."""
        return self._frozen.encoding.sample

    @property
    def structure(self) -> Structure:
        return self._frozen.structure

    @property
    def options(self) -> ImputeOptions:
        own = self.content.options
        return own.model_copy(update={"best_value": True}) if self.is_for_best_values else own

    @property
    def column_models(self) -> dict[str, str]:
        """For each column that it can fill, the name of the model that does."""
        drawn = self._frozen.imputer.models if self._frozen.imputer else {}
        return {
            name: drawn.get(name, "constant") if column.is_drawn else "derived"
            for name, column in self.sample.columns.items()
            if column.is_filled
        }

    @property
    def following_time(self) -> list[str]:
        imputer = self._frozen.imputer
        names = imputer.following_time() if imputer else []
        return [name for name in names if name in self.sample.columns]

    @property
    def series(self) -> Kinship | None:
        """None unless some fills lean on their neighbours in a series."""
        time = self.structure.time
        return Kinship(time.series or (), time.columns) if time and self.following_time else None

    @property
    def kinships(self) -> list[Kinship]:
        """The series, and the entity with the most groups, of which the sample knows least."""
        time, found = self.structure.time, [self.series] if self.series else []
        if self._frozen.uses_context and self.structure.entities:
            entity = max(self.structure.entities, key=lambda own: own.count)
            found.append(Kinship(entity.columns, time.columns if time else ()))
        return list(dict.fromkeys(found))

    def for_best_values(self) -> "JobModel":
        imputer = self._frozen.imputer
        frozen = replace(self._frozen, imputer=imputer and imputer.for_best_values())
        return JobModel(self.content._replace(model=frozen), True)

    def for_two_quick_draws(self) -> "JobModel":
        imputer, options = self._frozen.imputer, self.options.model_copy(update={"m": 2})
        frozen = replace(self._frozen, imputer=imputer and imputer.in_haste())
        return JobModel(self.content._replace(options=options, model=frozen))

    def own_columns(self, table: Table, is_lent: Bools | None = None) -> Table:
        own = self.sample.like(with_columns(table.frame, self.sample.columns), is_lent)
        return replace(own, row_numbers=table.row_numbers)

    def deduced(self, table: Table, tallies: Tallies) -> Table:
        """Its own columns, with the cells that the rules fix as if observed."""
        own = self.own_columns(table)
        known = self._background(Background(tallies=tallies), own)
        return deduce(own, rules_of(self.sample, self.structure), known).table

    def without_fills(self, table: Table) -> Imputed:
        options = self.options
        return Imputed(
            method=options.method,
            reason=self.content.reason,
            m=table_count(options),
            seed=options.seed or 0,
            columns=tuple(
                ImputedColumn(name, c.role, c.reason, None, int(c.missing.sum()), 0)
                for name, c in table.columns.items()
            ),
            events=(),
            converged=all(event.code != "not_converged" for event in self.content.events),
            settings={},
            traces=(),
            source=table.frame,
            fills={},
            column_options={name: column.options for name, column in table.columns.items()},
            options=options,
            structure=self.structure,
        )

    def _background(self, known: Background, table: Table) -> Background:
        tallies = {form: _for_rows(tally, table, form) for form, tally in known.tallies.items()}
        shared = known.shared or [{}] * table_count(self.options)
        return replace(known, sample=self.sample, tallies=tallies, shared=shared, is_fitted=True)

    def fill(self, table: Table, known: Background, companions: Table | None = None) -> Imputed:
        """`companions` inform the fills and get none. Rows count from 0 within `table`."""
        rows, order = table, np.arange(table.rows)
        if companions is not None:
            deduced = self.deduced(companions, known.tallies).frame
            lent = [deduced[s.name] if s.name in deduced.columns else s for s in companions.frame]
            frame = pl.concat([table.frame, pl.DataFrame(lent)])
            # In the key's order, a group's first row stays its first from night to night.
            order = np.argsort(dense_ranks(frame, self._frozen.key, "`key`"), kind="stable")
            numbers = np.append(table.numbers, companions.numbers)[order]
            rows = Table(frame[order], {}, (), numbers)
        own, options = self.own_columns(rows, order >= table.rows), self.options
        drawer = NewRowDrawer(
            self._frozen,
            options,
            with_columns(rows.frame, self._frozen.key),
            self._background(known, own),
            draw_count(self.content.options),
            has_companions=True,
        )
        choice = self._frozen.choice(options, self.content.reason)
        imputed = impute_table(own, options, choice, drawer)
        fills = {name: _as_stored(cells) for name, cells in imputed.fills.items()}
        imputed = renumbered(replace(imputed, fills=fills), order)
        done = {
            c.name: replace(c, filled=len(cells.rows), deduced=int(cells.is_deduced.sum()))
            for c in imputed.columns
            if (cells := imputed.fills.get(c.name))
        }
        unfilled = self.without_fills(table)
        # A new entity is no unknown level: its own rows speak for it.
        groupings = grouping_columns(self.sample, self.structure) * self._frozen.uses_context
        expected = {("new_level", name) for names in groupings for name in names}
        return replace(
            unfilled,
            columns=tuple(done.get(column.name, column) for column in unfilled.columns),
            events=tuple(e for e in imputed.events if (e.code, e.column) not in expected),
            conflicts=imputed.conflicts,
            fills=imputed.fills,
        )


def _as_stored(fills: Fills) -> Fills:
    """Without donors, which are rows of the model's sample, or cells that apply in no table."""
    has_value = np.any([own.alias("").is_not_null().to_numpy() for own in fills.values], axis=0)
    return replace(fills, donors=None).only(has_value)


def _for_rows(tally: pl.DataFrame, table: Table, form: Dependency) -> pl.DataFrame:
    """Other keys matter only to a row that lacks its own, and a large tally is slow to prepare."""
    if any(table.columns[name].missing.any() for name in form.keys):
        return tally
    keys = numbered(cells_of(table, form.keys).values())
    return tally.join(keys, keys.columns, "semi")
