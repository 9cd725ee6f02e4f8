"""Fitting a job's model on a dataset, and filling the whole dataset from it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
import polars as pl

from mdcore.data import sampling
from mdcore.data.columns import Table, read_table
from mdcore.data.dataset import Dataset
from mdcore.data.partitioning import Partitioning
from mdcore.data.partitions import FramePartitions, Partition, Partitions, joined
from mdcore.events import EventLog
from mdcore.imputation.context import is_series
from mdcore.imputation.filling import Filler, joined_results
from mdcore.imputation.frozen_model import fit_frozen_model, needed_columns
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.model_file import ModelFile
from mdcore.imputation.result import Imputed, renumbered
from mdcore.imputation.rules.fitted_rules import deduced_rows
from mdcore.imputation.rules.rule_set import rules_of
from mdcore.imputation.rules.shared_keys import background_of_partitions
from mdcore.imputation.rules.system import Background, Tallies
from mdcore.imputation.rules.tallies import added, commonest
from mdcore.numeric.arrays import Floats
from mdcore.options import ColumnOptions, ImputeOptions
from mdcore.structure.cells import roles_only, value_hashes, with_columns
from mdcore.structure.clock import read_clock
from mdcore.structure.findings import Structure
from mdcore.upkeep.job_model import JobModel

_T = TypeVar("_T")
_FEWEST_WHOLE_GROUPS = 200
_MOST_LISTED_GROUPS = 5000
_STRETCHES, _SHORTEST_STRETCH = 10, 100


def fit_job_model(
    dataset: Dataset, options: ImputeOptions, choice: Choice, key: Sequence[str]
) -> JobModel:
    """`options` name the chosen method and the seed."""
    table, structure, events = dataset.sample, choice.structure, EventLog()
    needed = needed_columns(table, options, structure) or list(table.columns)[:1]
    prepare = partial(_deduced, roles_only(table, needed), structure)
    rows: Partitions
    if dataset.plan.count == 1:
        whole, tallies = prepare(dataset.partitions.read(0))
        rows = FramePartitions.of(whole.frame)
    else:
        rows = _Changed(dataset.partitions, lambda partition: prepare(partition)[0])
        tallies = dataset.total(lambda partition: prepare(partition)[1], _both)
    settings = {name: table.columns[name].options for name in needed}
    roles = {name: (table.columns[name].role, table.columns[name].reason) for name in needed}
    read = partial(read_table, settings=settings, known_roles=roles)
    start = _related_rows(rows, table, structure) if choice.uses_context else None
    # The sample shows every level of a category. For an entity that could be most of the table.
    crowds = [e.columns[0] for e in structure.entities if start and e.count > _MOST_LISTED_GROUPS]
    plain = settings | dict.fromkeys(crowds, ColumnOptions(role="identifier"))
    sample = sampling.draw_sample(rows, partial(read, settings=plain), start)
    fitted = Dataset(
        rows, replace(read(sample.frame), row_numbers=sample.numbers) if crowds else sample
    )
    events.extend(choice.events)
    model = replace(fit_frozen_model(fitted, options, choice, key, events), tallies=tallies)
    return JobModel(ModelFile(options, choice.reason, events.freeze(), model))


def _deduced(roles: Table, structure: Structure, partition: Partition) -> tuple[Partition, Tallies]:
    own = roles.like(with_columns(partition.frame, roles.columns))
    table, tallies = deduced_rows(own, structure)
    return replace(partition, frame=table.frame), tallies


def _both(first: Tallies, second: Tallies) -> Tallies:
    return {form: commonest(added([tally, second[form]])) for form, tally in first.items()}


@dataclass(frozen=True)
class _Changed:
    """Partitions that pass through `change` wherever they are read."""

    partitions: Partitions
    change: Callable[[Partition], Partition]

    @property
    def plan(self) -> Partitioning:
        return self.partitions.plan

    def read(self, index: int) -> Partition:
        return self.change(self.partitions.read(index))

    def map(self, work: Callable[[Partition], _T]) -> Iterator[_T]:
        change = self.change
        return self.partitions.map(lambda partition: work(change(partition)))


def _related_rows(rows: Partitions, table: Table, structure: Structure) -> Partition | None:
    """Some whole groups, or some stretches of time. Random rows would lose their companions."""
    if rows.plan.rows <= sampling.MOST_ROWS:
        return None
    time = structure.time if is_series(structure) else None
    series = with_columns(table.frame, time.series).n_unique() if time and time.series else 1
    groups = [(series, time.series or ())] if time else []
    if not (time and time.step):  # Rows at uneven times may be a series only by chance.
        groups += [(entity.count, entity.columns) for entity in structure.entities]
    count, names = max(groups, default=(1, ()))
    if count * sampling.MOST_ROWS >= _FEWEST_WHOLE_GROUPS * rows.plan.rows:
        rank = partial(_by_group, names)
    elif time and (clock := read_clock(table, time.columns)):
        stretches = int(np.clip(sampling.MOST_ROWS // (series * _SHORTEST_STRETCH), 1, _STRETCHES))
        first, last = np.nanmin(clock.points), np.nanmax(clock.points)
        length = max((last - first) * (1 + 1e-9) / stretches, 1e-9)
        rank = partial(_within_stretch, roles_only(table, time.columns), time.columns, last, length)
    else:
        return None

    def first_of(partition: Partition) -> Partition:
        order = np.lexsort([partition.rows, rank(partition.frame)])[: sampling.MOST_ROWS]
        return partition.take(order[np.argsort(partition.rows[order])])

    parts = rows.map(first_of)
    chosen = next(parts)
    for part in parts:
        chosen = first_of(joined([chosen, part]))
    return chosen


def _by_group(names: Sequence[str], frame: pl.DataFrame) -> Floats:
    return value_hashes(frame.get_column(name).alias("") for name in names).astype(np.float64)


def _within_stretch(
    roles: Table, names: tuple[str, ...], last: float, length: float, frame: pl.DataFrame
) -> Floats:
    """How long before the end of its stretch each row is. One stretch ends with the latest row."""
    clock = read_clock(roles.like(with_columns(frame, roles.columns)), names)
    return (last - clock.points) % length if clock else np.zeros(frame.height)


def model_filler(dataset: Dataset, model: JobModel) -> Filler:
    filler = _ModelFiller(model, dataset.sample, dataset.is_whole, Background())
    rules = rules_of(dataset.sample, model.structure)
    if dataset.is_whole or not rules:
        return filler
    return replace(filler, known=background_of_partitions(dataset, rules, filler.filled))


@dataclass(frozen=True)
class _ModelFiller:
    model: JobModel
    sample: Table
    is_whole: bool
    known: Background

    def __call__(self, partition: Partition) -> Imputed:
        if self.is_whole:
            return self.model.fill(self.sample, self.known)
        imputed = renumbered(self.filled(self.known, partition), partition.rows)
        return replace(imputed, source=partition.frame.clear())

    def filled(self, known: Background, rows: Partition) -> Imputed:
        return self.model.fill(replace(self.sample.like(rows.frame), row_numbers=rows.rows), known)

    def combined(self, parts: Iterable[Imputed]) -> Imputed:
        parts = list(parts)
        return parts[0] if self.is_whole else joined_results(parts)

    def preview(self, imputed: Imputed) -> Imputed:
        if self.is_whole:
            return imputed
        drawn = self.model.fill(self.sample, self.known)
        return replace(imputed, source=drawn.source, fills=drawn.fills, conflicts=drawn.conflicts)
