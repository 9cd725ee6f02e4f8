"""Filling a dataset: each partition by itself, and then one result for them all."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Protocol

import numpy as np

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.encoding import Encoded, encode_table
from mdcore.data.partitioning import Partitioning
from mdcore.data.partitions import Partition, joined
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.data.variables import Variable
from mdcore.data.wild_values import with_fences
from mdcore.events import Event, EventLog, labelled_as_from_a_batch
from mdcore.imputation.dispatch import fit_shared, run_method
from mdcore.imputation.doubts import warn_of_few_donors, warn_of_poor_fits
from mdcore.imputation.lending import donors_before, with_lent_rows
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.pipeline import impute_table, rescaled
from mdcore.imputation.request import Outcome, SharedFit, Spread, Stream, incomplete, make_request
from mdcore.imputation.result import (
    Fills,
    Imputed,
    ImputedColumn,
    WithBestValues,
    merged_rows,
    renumbered,
)
from mdcore.imputation.rules.model_inputs import for_models
from mdcore.imputation.rules.rule_set import rules_of
from mdcore.imputation.rules.shared_keys import background_of_partitions
from mdcore.imputation.rules.system import Background
from mdcore.numeric.arrays import Bools, Ints
from mdcore.numeric.noise import Hashes, scrambled
from mdcore.options import ImputeOptions


class Filler(Protocol):
    """All that is needed to fill any partition, in any process."""

    def __call__(self, partition: Partition) -> Imputed:
        """The result's rows are numbered as in the whole table."""

    def combined(self, parts: Iterable[Imputed]) -> Imputed:
        """One result from those of all the partitions, in their order."""

    def preview(self, imputed: Imputed) -> Imputed:
        """The combined result with the sample's rows and fills, for charts."""


@dataclass(frozen=True)
class AlsoBestValues:
    """Two fillers as one: `draws` makes the m tables, and `best` the table of best values."""

    draws: Filler
    best: Filler

    def __call__(self, partition: Partition) -> Imputed:
        return WithBestValues.of(self.draws(partition), self.best(partition))

    def combined(self, parts: Iterable[Imputed]) -> Imputed:
        return self.draws.combined(parts)

    def preview(self, imputed: Imputed) -> Imputed:
        return self.draws.preview(imputed)


def prepare_filler(
    dataset: Dataset,
    options: ImputeOptions,
    choice: Choice,
    progress: Callable[[float], None] = lambda _: None,
    remote: Callable[[], Spread | None] = lambda: None,
) -> Filler:
    """Fits whatever the partitions share.

    `remote` connects to a cluster, over which a single partition spreads its chains or groups.
    """
    options = choice.applied(options)
    if choice.fences:
        dataset = replace(dataset, sample=with_fences(dataset.sample, choice.fences))
    rules = rules_of(dataset.sample, choice.structure)
    dataset = replace(dataset, sample=for_models(dataset.sample, rules)) if rules else dataset
    if dataset.is_whole:
        return _WholeTableFiller(dataset.sample, options, choice, progress, remote())
    events, encoding = EventLog(), dataset.encoding
    events.extend(map(labelled_as_from_a_batch, dataset.sample.events))
    has_gaps = incomplete(encoding.variables)
    shared = fit_shared(dataset, options, events, choice) if has_gaps else None
    _note_partitions(dataset.plan, shared, events)
    before = donors_before(dataset)
    is_random = dataset.plan.cuts is None
    filler = _PartitionFiller(encoding, options, choice, shared, is_random, before, events.freeze())
    if not rules:
        return filler
    impute_first = partial(filler.beside_the_sample, dataset.plan.count)
    return replace(filler, background=background_of_partitions(dataset, rules, impute_first))


class _NumberedRows:
    def row_hashes(self, table: Table, events: EventLog, rows: Ints) -> Hashes:
        return scrambled(table.numbers[rows].astype(np.uint64))


@dataclass(frozen=True)
class _WholeTableFiller(_NumberedRows):
    table: Table
    options: ImputeOptions
    choice: Choice
    progress: Callable[[float], None]
    remote: Spread | None
    background = Background()

    def __call__(self, partition: Partition) -> Imputed:
        return impute_table(self.table, self.options, self.choice, self)

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        return encode_table(table, events)

    def draw(self, table: Table, variables: Sequence[Variable], events: EventLog) -> Outcome:
        request = make_request(table, self.options, events, (Stream.WHOLE_TABLE,), self.choice)
        return run_method(variables, replace(request, progress=self.progress, remote=self.remote))

    def combined(self, parts: Iterable[Imputed]) -> Imputed:
        (imputed,) = parts
        return imputed

    def preview(self, imputed: Imputed) -> Imputed:
        return imputed


@dataclass(frozen=True)
class _PartitionDrawer(_NumberedRows):
    encoding: SampleEncoding
    options: ImputeOptions
    choice: Choice
    shared: SharedFit | None
    background: Background
    stream: tuple[int, ...]
    is_lent: Bools | None = None

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        return self.encoding.encode(table, events)

    def draw(self, table: Table, variables: Sequence[Variable], events: EventLog) -> Outcome:
        request = make_request(table, self.options, events, self.stream, self.choice)
        if self.choice.is_automatic and self.stream[0] == Stream.PARTITION:
            warn_of_few_donors(variables, events)
        return run_method(variables, replace(request, shared=self.shared, is_lent=self.is_lent))


@dataclass(frozen=True)
class _PartitionFiller:
    encoding: SampleEncoding
    options: ImputeOptions
    choice: Choice
    shared: SharedFit | None
    is_random: bool
    donors_before: Sequence[Partition]
    events: tuple[Event, ...]
    background: Background = field(default_factory=Background)

    def __call__(self, partition: Partition) -> Imputed:
        rows, is_lent = self._with_donors(partition)
        imputed = self._impute(rows, is_lent, partition.index)
        return replace(renumbered(imputed, rows.rows), source=rows.frame.clear())

    def beside_the_sample(self, index: int, background: Background, rows: Partition) -> Imputed:
        """For rows from several partitions. `index` is one that no partition has."""
        everyone, is_lent = with_lent_rows(rows, [self._sample])
        return replace(self, background=background)._impute(everyone, is_lent, index)

    @property
    def _sample(self) -> Partition:
        return Partition(0, self.encoding.sample.frame, self.encoding.sample.numbers)

    def _impute(self, rows: Partition, is_lent: Bools | None, index: int) -> Imputed:
        table = replace(self.encoding.sample.like(rows.frame, is_lent), row_numbers=rows.rows)
        drawer = self._drawer((Stream.PARTITION, index))
        # Lent rows of other groups would look like small groups that need fills, so mark them.
        if not self.is_random:
            drawer = replace(drawer, is_lent=is_lent)
        return impute_table(table, self.options, self.choice, drawer)

    def _drawer(self, stream: tuple[int, ...]) -> _PartitionDrawer:
        return _PartitionDrawer(
            self.encoding, self.options, self.choice, self.shared, self.background, stream
        )

    def _with_donors(self, partition: Partition) -> tuple[Partition, Bools | None]:
        """The sample stands in for the whole table, where a partition has to borrow from that."""
        sample = self._sample
        if not self.is_random:
            before = self.donors_before[: partition.index][-1:]
            return with_lent_rows(partition, [sample, *before])
        if not self.encoding.lacks_donors(partition.frame):
            return partition, None
        everyone = joined([partition, sample])
        return everyone, np.arange(len(everyone.rows)) >= len(partition.rows)

    def preview(self, imputed: Imputed) -> Imputed:
        sample = self.encoding.sample
        drawn = impute_table(sample, self.options, self.choice, self._drawer((Stream.PREVIEW,)))
        return replace(imputed, source=sample.frame, fills=drawn.fills, conflicts=drawn.conflicts)

    def combined(self, parts: Iterable[Imputed]) -> Imputed:
        parts, events = list(parts), EventLog()
        whole, fit = joined_results(parts), self.shared.outcome if self.shared else None
        events.extend((*self.events, *whole.events))
        traces, trial = whole.traces, whole.trial
        if fit and fit.trial:
            exact = {c.name: 1.0 for c in whole.columns if c.filled and c.filled == c.deduced}
            warn_of_poor_fits(trial := fit.trial.with_quality(exact), events)
        if fit:
            traces = tuple(rescaled(t, self.encoding.columns[t.column]) for t in fit.traces)
        return replace(
            whole,
            events=events.freeze(),
            converged=whole.converged and (fit is None or fit.converged),
            settings=self._settings(parts),
            traces=tuple(trace for trace in traces if trace.column in whole.fills),
            trial=trial,
        )

    def _settings(self, parts: Sequence[Imputed]) -> dict[str, float]:
        settings = {**parts[0].settings, **(self.shared.outcome.settings if self.shared else {})}
        if self.options.by:
            settings["groups"] = sum(part.settings.get("groups", 0) for part in parts)
        return settings | {
            "batches": len(parts),
            "sample_rows": self.encoding.sample.rows,
            "shared": float(bool(self.shared)),
            "random_batches": float(self.is_random),
        }


def joined_results(parts: Sequence[Imputed]) -> Imputed:
    """The partitions' counts, events, fills and conflicts as one. The rest is the first one's."""
    events = EventLog()
    events.extend(labelled_as_from_a_batch(event) for part in parts for event in part.events)
    columns = tuple(map(_added_up, zip(*(part.columns for part in parts), strict=True)))
    fills = {
        column.name: reduce(Fills.joined, own)
        for column in columns
        if (own := [part.fills[column.name] for part in parts if column.name in part.fills])
    }
    return replace(
        parts[0],
        columns=columns,
        events=events.freeze(),
        converged=all(part.converged for part in parts),
        fills=fills,
        fit_test=None,
        conflicts=merged_rows(part.conflicts for part in parts),
    )


def _added_up(column: Sequence[ImputedColumn]) -> ImputedColumn:
    return replace(
        column[0],
        model=next((part.model for part in column if part.model), None),
        missing=sum(part.missing for part in column),
        filled=sum(part.filled for part in column),
        deduced=sum(part.deduced for part in column),
    )


def _note_partitions(plan: Partitioning, shared: SharedFit | None, events: EventLog) -> None:
    models = "with parameters from all rows" if shared else "each with models of its own"
    how = f"random batches, {models}"
    if cuts := plan.cuts:
        groups = " and ".join(f"`{option}`" for option in cuts.together.groups)
        kept = [f"the groups of {groups}"] * bool(groups)
        kept += ["the order of the rows"] * (cuts.together.order is not None)
        how = f"batches, which follow {' and '.join(kept)}"
        if cuts.splits_a_group and cuts.together.order is None:
            events.note(
                "group_split",
                f"A group of {groups} has more rows than a batch, so it was split at random into "
                "batches of its own. Raise `batch_rows` or `memory_limit` to keep it whole.",
            )
    events.note("batches", f"The table was imputed in {plan.count:,} {how}.")


def without_values(imputed: Imputed) -> Imputed:
    """For a partition whose fills are stored. The rows left empty or deduced stay."""
    fills = {
        name: Fills(cells.rows[:0], (), left=cells.left, deduced=cells.deduced)
        for name, cells in imputed.fills.items()
    }
    if isinstance(imputed, WithBestValues):
        return replace(imputed, fills=fills, best={})
    return replace(imputed, fills=fills)
