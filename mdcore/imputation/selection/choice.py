"""Choosing a method for `auto`: by rules, and by a trial if they leave several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mdcore.data.columns import Column, Table
from mdcore.data.encoding import encode
from mdcore.data.ordering import dense_ranks
from mdcore.data.variables import MOST_INDICATORS, Variable
from mdcore.data.wild_values import Fences, find_fences, with_fences
from mdcore.events import EventLog
from mdcore.imputation.column_models import is_tailored
from mdcore.imputation.context import (
    Context,
    follows_time,
    grouping_columns,
    many_levelled,
    read_context,
)
from mdcore.imputation.doubts import warn_of_little_overlap
from mdcore.imputation.method_choice import Candidate, Choice, Trial, with_deduced_columns
from mdcore.imputation.methods import METHODS
from mdcore.imputation.methods.chained.planning import FEWEST_TO_TAILOR
from mdcore.imputation.request import Stream, incomplete, make_request
from mdcore.imputation.rules.deduction import deduced_table
from mdcore.imputation.selection.normal_tables import is_normal
from mdcore.imputation.selection.shortlist import shortlist
from mdcore.imputation.selection.trial import hold_trial
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.structure.findings import Structure

_MOST_TAILORED = 200  # Columns.
_SMALL_GROUP = 200
_MANY_GROUPS = 15
_TIE = 1.5  # Standard errors of the difference from the best.
_SMALLEST_GAIN = 0.01
_UNDERCOVERAGE = 0.12


def choose_method(
    table: Table,
    options: ImputeOptions,
    for_new_rows: bool = False,
    structure: Structure | None = None,
) -> Choice:
    """`options` has its seed. New rows may have gaps even if the table has none."""
    structure = Structure() if structure is None else structure
    source, events = table, EventLog()
    table = deduced_table(table, structure) if structure.rules else table
    models = [options.model, *(column.options.model for column in table.columns.values())]
    is_automatic = options.method == "auto" or options.model == "auto"
    fences: Fences = {}
    if is_automatic or any(map(is_tailored, models)):
        keys = [names[0] for names in grouping_columns(table, structure) if len(names) == 1]
        keys += (name for name, column in table.columns.items() if column.role == "category")
        fences = find_fences(table, keys, for_new_rows)
    with single_threaded_blas():
        contest = _Contest(with_fences(table, fences), options, structure, for_new_rows)
        choice = contest.choice()
        if is_automatic and contest.wanted:
            wanted = {name: table.columns[name].missing for name in contest.wanted}
            warn_of_little_overlap(contest.variables, wanted, events)
    return replace(
        choice,
        trial=with_deduced_columns(choice.trial, source, table),
        structure=structure,
        fences=fences,
        is_automatic=is_automatic,
        events=events.freeze(),
    )


@dataclass(frozen=True)
class _Contest:
    table: Table
    options: ImputeOptions
    structure: Structure
    for_new_rows: bool

    @cached_property
    def columns(self) -> list[Column]:
        return [column for column in self.table.columns.values() if column.is_modelled]

    @cached_property
    def variables(self) -> list[Variable]:
        return [encode(column, EventLog()).variable for column in self.columns]

    @cached_property
    def wanted(self) -> list[str]:
        return [column.name for column in self.columns if column.is_drawn and column.missing.any()]

    @cached_property
    def has_context(self) -> bool:
        structure = self.structure
        return bool(structure.time or structure.entities) or (
            (structure.learned or bool(structure)) and bool(many_levelled(self.table))
        )

    @cached_property
    def context(self) -> Context:
        return read_context(self.table, self.structure)

    def choice(self) -> Choice:
        options, has_context = self.options, self.has_context
        choice = _by_rule(self.table, options, bool(self.wanted) or self.for_new_rows, has_context)
        if choice:
            uses_context = has_context and METHODS[choice.method].traits.uses_context
            choice = replace(choice, uses_context=uses_context)
            return self._scored(choice) if options.trial and self.wanted else choice
        if not self.wanted:
            reason = "The table has no gap to hold a trial on, and mice suits any column."
            return Choice("mice", reason, None if has_context else "auto", uses_context=has_context)
        entrants = self._entrants()
        if len(entrants) == 1:
            return self._scored(entrants[0])
        if trial := self._trial(entrants):
            return _winner(trial)
        reason = "Too few cells can be hidden for a trial, so the rules' first choice stands."
        return replace(entrants[0], reason=reason)

    def _scored(self, choice: Choice) -> Choice:
        is_plain_chain = choice.method == "mice" and not (choice.uses_context or self.options.by)
        # A model that is fitted for new rows holds no trial of its own.
        needs_trial_now = self.for_new_rows and self.options.trial
        if choice.model == "auto" and is_plain_chain and not needs_trial_now:
            return replace(choice, trial_is_due=True)
        return replace(choice, trial=self._trial([choice]))

    def _trial(self, entrants: Sequence[Choice]) -> Trial | None:
        request = make_request(self.table, self.options, EventLog(), (Stream.TRIAL,))
        if any(own.uses_context for own in entrants):
            request = replace(request, context=self.context)
        return hold_trial(self.variables, self.wanted, entrants, request)

    def _entrants(self) -> list[Choice]:
        """A tie goes to the earlier one."""
        if not self.has_context:
            return self._without_context()
        reason = "The rows belong together, so their entities and neighbours in time predict too."
        entrant = Choice("mice", reason, uses_context=True)
        if len(self.columns) < 2 or any(entity.declared for entity in self.structure.entities):
            return [entrant]
        # Intervals would be too narrow without a context that no other method can stand in for.
        # A few groups or a mere date serve any method as plain predictors.
        context, gappy = self.context, incomplete(self.variables)
        if context.is_series and any(follows_time(own, context) for own in gappy):
            return [entrant]
        groups = max((own.codes.max() + 1 for own in context.groupings), default=0)
        if groups > MOST_INDICATORS + 1:
            return [entrant]
        plain = self._without_context()
        if groups >= _MANY_GROUPS:
            return [entrant, *plain]
        return plain if context.times is None and plain[0].model == "auto" else [*plain, entrant]

    def _without_context(self) -> list[Choice]:
        if not self._can_be_tailored():
            listed = shortlist(self.columns, self.variables)
            reason = "No other method suits a table of this shape."
            return [Choice(method, reason, model) for method, model in listed]
        if is_normal(self.columns, self.variables, is_sure=True):
            return [Choice("em", "The numbers look jointly normal, and are related by lines.")]
        return [Choice("mice", "Each column gets the model that suits its rows and gaps.", "auto")]

    def _can_be_tailored(self) -> bool:
        gappy, by = incomplete(self.variables), self.options.by
        if by and np.median(np.bincount(dense_ranks(self.table.frame, by, "`by`"))) < _SMALL_GROUP:
            return False
        is_observed = max(len(own.observed) for own in gappy) >= 2 * FEWEST_TO_TAILOR
        return is_observed and len(gappy) <= _MOST_TAILORED


def _by_rule(
    table: Table, options: ImputeOptions, has_gaps: bool, has_context: bool
) -> Choice | None:
    """The choice, if the options or the table leave only one."""
    modelled = [column for column in table.columns.values() if column.is_modelled]
    settings = [column.options for column in modelled if not column.usable.all()]
    if options.method != "auto":
        return Choice(options.method, "It was asked for.", options.model)
    if not has_gaps:
        return Choice("mice", "No gap needs a model, so the method makes no difference.")
    if options.classes or options.order_by or options.deck != "random":
        return Choice("hotdeck", "The options describe a hot deck.")
    if options.margins or options.structural_zeros:
        return Choice("loglinear", "The options describe a log-linear model.")
    if options.model or any(c.model or c.exclude or c.predictors is not None for c in settings):
        reason = "The options give columns their own models or predictors."
        return Choice("mice", reason, options.model or (None if has_context else "auto"))
    if len(modelled) < 2 and not has_context:
        return Choice(
            "hotdeck", "No other column can predict the gaps, so they take observed values."
        )
    return None


def _winner(trial: Trial) -> Choice:
    def covers(candidate: Candidate) -> bool:
        return candidate.coverage is None or candidate.coverage > trial.nominal - _UNDERCOVERAGE

    fit = [candidate for candidate in trial.candidates if covers(candidate)] or trial.candidates
    best = min(fit, key=lambda candidate: candidate.score)
    winner = next(c for c in fit if c.score - best.score <= max(_TIE * c.error, _SMALLEST_GAIN))
    tie = "tied with the best" + ("" if winner.uses_context else " and is simpler")
    how = "restored them best" if winner is best else tie
    reason = (
        f"Of {len(trial.candidates)} candidates tried on {trial.cells:,} hidden cells, "
        f"{winner.label} {how}."
    )
    trial = replace(trial, chosen=trial.candidates.index(winner))
    return Choice(winner.method, reason, winner.model, trial, uses_context=winner.uses_context)
