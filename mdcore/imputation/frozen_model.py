"""A fitted imputer with the sample that it was fitted on, and how it fills new rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from mdcore.data.columns import Table
from mdcore.data.dataset import Dataset
from mdcore.data.encoding import Encoded, encode
from mdcore.data.ordering import dense_ranks, ranks_among
from mdcore.data.row_identity import identity_hashes, repeat_numbers
from mdcore.data.sample_encoding import SampleEncoding
from mdcore.data.variables import Draw, Variable
from mdcore.data.wild_values import with_fences
from mdcore.events import EventLog
from mdcore.imputation.context import read_context
from mdcore.imputation.dispatch import averaged_if_asked, draw_count, fit_method, fit_shared
from mdcore.imputation.groups import GatheredDraws
from mdcore.imputation.imputer import FittedImputer, NewRows
from mdcore.imputation.method_choice import Choice
from mdcore.imputation.methods import MODEL_TRAITS
from mdcore.imputation.pipeline import impute_table
from mdcore.imputation.request import Outcome, SharedFit, Stream, make_request
from mdcore.imputation.result import Imputed
from mdcore.imputation.rules.fitted_rules import named_by
from mdcore.imputation.rules.model_inputs import for_models
from mdcore.imputation.rules.rule_set import rules_of
from mdcore.imputation.rules.system import Background, Tallies
from mdcore.numeric.arrays import Ints
from mdcore.numeric.noise import Hashes, RowNoise, scrambled
from mdcore.numeric.threads import in_threads, single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.structure.findings import Structure

# This bounds memory. With more rows at once, `match` would also round its scores more coarsely, and
# a row's donor could then depend on how many rows come with it.
_BLOCK_ROWS = 1 << 16


@dataclass(frozen=True)
class FrozenModel:
    encoding: SampleEncoding
    imputer: FittedImputer | None  # None if no column needs a model.
    key: Sequence[str] = ()
    structure: Structure = field(default_factory=Structure)
    uses_context: bool = False
    tallies: Tallies = field(default_factory=dict)  # Each dependency's values, from all rows.

    def impute(
        self, given: pl.DataFrame, known: pl.DataFrame, options: ImputeOptions, reason: str
    ) -> Imputed:
        """`known` has the model's columns of `given`, in the sample's order and types."""
        has_key = bool(self.key) and set(self.key) <= set(given.columns)
        telling = {*self.key, *known.columns} if has_key else set(given.columns)
        identity = pl.DataFrame([series for series in given if series.name in telling])
        background = Background(self.encoding.sample, self.tallies, is_fitted=True)
        drawer = NewRowDrawer(self, options, identity, background, draw_count(options))
        table = self.encoding.sample.like(known)
        return impute_table(table, options, self.choice(options, reason), drawer)

    def choice(self, options: ImputeOptions, reason: str) -> Choice:
        return Choice(
            options.method,
            reason,
            options.model,
            structure=self.structure,
            uses_context=self.uses_context,
        )


def needed_columns(table: Table, options: ImputeOptions, structure: Structure) -> list[str]:
    """Keys and free text stay out of the model, and so out of its file."""
    named = {*options.by, *options.classes, *options.order_by, *table.expression_inputs}
    named |= named_by(structure)
    for column in table.columns.values():
        named |= {*(column.options.predictors or ()), *column.options.exclude}
    return [n for n, c in table.columns.items() if c.is_modelled or c.is_filled or n in named]


def freeze(
    encoding: SampleEncoding,
    options: ImputeOptions,
    shared: SharedFit | None,
    events: EventLog,
    choice: Choice | None = None,
) -> FittedImputer | None:
    """Fit on the sample whatever is not among the `shared` parameters."""
    if not any(encoding.sample.with_markers[name].is_drawn for name in encoding.columns):
        return None
    request = make_request(encoding.sample, options, events, (Stream.SAVED_MODEL,), choice)
    with single_threaded_blas():
        return fit_method(encoding.variables, replace(request, shared=shared))


def fit_frozen_model(
    dataset: Dataset, options: ImputeOptions, choice: Choice, key: Sequence[str], events: EventLog
) -> FrozenModel:
    dataset = replace(dataset, sample=with_fences(dataset.sample, choice.fences))
    if rules := rules_of(dataset.sample, choice.structure):
        dataset = replace(dataset, sample=for_models(dataset.sample, rules, for_new_rows=True))
    encoding, shared = dataset.encoding, None
    if not dataset.is_whole and encoding.columns:
        shared = fit_shared(dataset, options, events, choice)
        events.note(
            "model_on_sample",
            f"The model keeps {dataset.sample.rows:,} of the {dataset.plan.rows:,} rows as donors, "
            + (
                "and fits on them what cannot be summed over all rows."
                if shared
                else "and is fitted on them."
            ),
        )
    for name in choice.fences:  # Encoding names the wild values.
        encode(encoding.sample.columns[name], events)
    imputer = freeze(encoding, options, shared, events, choice)
    return FrozenModel(encoding, imputer, key, choice.structure, choice.uses_context)


@dataclass(frozen=True)
class NewRowDrawer:
    model: FrozenModel
    options: ImputeOptions
    identity: pl.DataFrame  # The columns that a row's random numbers follow from.
    background: Background
    draws: int  # How many of the model's parameter draws to use.
    has_companions: bool = False

    @property
    def fitted_table(self) -> Table:
        return self.model.encoding.sample

    def encode(self, table: Table, events: EventLog) -> dict[str, Encoded]:
        return self.model.encoding.encode_new_rows(table, events)

    def draw(self, table: Table, variables: Sequence[Variable], events: EventLog) -> Outcome:
        imputer = self.model.imputer
        assert imputer is not None, "some column is drawn"
        self._warn_of_few_donors(table, imputer.models, events)
        is_gappy, context = np.any([variable.mask for variable in variables], axis=0), None
        if self.model.uses_context:  # A complete row may be a gap's neighbour.
            context = read_context(table, self.model.structure, self.fitted_table)
            context = replace(context, has_companions=self.has_companions)
        gappy = np.arange(table.rows) if context else np.flatnonzero(is_gappy)
        block_rows = table.rows if context else _BLOCK_ROWS
        hashes, frame = self.row_hashes(table, events, gappy), table.frame[gappy]
        own = [variable.holding(variable.values[gappy]) for variable in variables]
        classes, groups = (
            self._numbered(frame, self.options.classes),
            self._numbered(frame, self.options.by),
        )
        order = self._fitted_rows_before(frame)

        def draw_imputation(k: int) -> dict[str, Draw]:
            seed = np.random.SeedSequence(self.options.seed, spawn_key=(Stream.NEW_ROWS, k))
            noise = RowNoise.seeded(hashes, seed)
            rows = NewRows(own, noise, events, classes, groups, order, context)
            gathered = GatheredDraws(own)
            for start in range(0, len(gappy), block_rows):
                block = np.arange(start, min(start + block_rows, len(gappy)))
                gathered.add(block, imputer.draw(rows.take(block), k))
            return gathered.draws

        imputations = in_threads(draw_imputation, range(self.draws), len(gappy) * len(own))
        return averaged_if_asked(Outcome(imputations, imputer.models), variables, self.options)

    def _warn_of_few_donors(
        self, table: Table, models: Mapping[str, str], events: EventLog
    ) -> None:
        for variable in self.model.encoding.variables:
            name, donors = variable.name, len(variable.observed)
            column = table.with_markers[name]
            gaps = int(column.missing.sum()) * column.is_drawn
            if MODEL_TRAITS[models[name]].uses_donors and gaps > donors:
                events.warn(
                    "few_donors",
                    f"The {gaps:,} gaps of {name} take their values from only {donors:,} donors, "
                    "so intervals that involve it may be too narrow. Fit the model on more rows, "
                    "or with `method: em` or `model: linear`.",
                    name,
                )

    def row_hashes(self, table: Table, events: EventLog, rows: Ints) -> Hashes:
        """Equal rows are told apart by their order. Equal fills would pile up on a few values."""
        hashes = identity_hashes(self.identity[rows])
        if count := np.count_nonzero(repeats := repeat_numbers(hashes)):
            events.note(
                "equal_rows",
                f"{count:,} incomplete rows equal an earlier row in every column, so their fills "
                "depend on how many such rows come before them. To prevent that, pass a column "
                "that tells the rows apart.",
            )
        return hashes + scrambled(repeats)

    def _numbered(self, frame: pl.DataFrame, names: Sequence[str]) -> Ints | None:
        """Each row's group by its number in the sample, or -1 if the sample has no such group."""
        if not names:
            return None
        before, up_to = ranks_among(self.fitted_table.frame, frame, names)
        return np.where(up_to > before, before, -1)

    def _fitted_rows_before(self, frame: pl.DataFrame) -> Ints | None:
        if not (names := self.options.order_by):
            return None
        sample = self.fitted_table.frame
        ranks = np.sort(dense_ranks(sample, names, "`order_by`"))
        return np.searchsorted(ranks, ranks_among(sample, frame, names)[1])
