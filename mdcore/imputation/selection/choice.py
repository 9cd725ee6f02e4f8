"""Choosing a method when the user asks for `auto`: rules make a shortlist, and a trial decides."""

from collections.abc import Sequence
from dataclasses import replace

from mdcore.data.columns import Table
from mdcore.data.encoding import encode
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.context import follows_time, many_levelled, read_context
from mdcore.imputation.method_choice import Candidate, Choice, Trial
from mdcore.imputation.methods import METHODS
from mdcore.imputation.request import Stream, make_request
from mdcore.imputation.rules.deduction import deduced_table
from mdcore.imputation.selection.shortlist import shortlist
from mdcore.imputation.selection.trial import HoldoutTrial
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.structure.findings import Structure

_FEWEST_CELLS = 20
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
    fixed = [c.name for c in table.columns.values() if c.is_filled and c.missing.any()]
    if structure.rules:
        table = deduced_table(table, structure)
    choice = _choose(table, options, structure, for_new_rows)
    if choice.trial:
        exact = {name: 1.0 for name in fixed if not table.columns[name].missing.any()}
        scored = tuple(replace(c, quality={**c.quality, **exact}) for c in choice.trial.candidates)
        choice = replace(choice, trial=replace(choice.trial, candidates=scored))
    return replace(choice, structure=structure)


def _choose(
    table: Table, options: ImputeOptions, structure: Structure, for_new_rows: bool
) -> Choice:
    wanted = [
        c.name for c in table.columns.values() if c.is_drawn and c.is_modelled and c.missing.any()
    ]
    has_context = bool(structure.time or structure.entities) or (
        (structure.learned or bool(structure)) and bool(many_levelled(table))
    )
    choice = _by_rule(table, options, bool(wanted) or for_new_rows, has_context)
    if choice:
        uses_context = has_context and METHODS[choice.method].traits.uses_context
        choice = replace(choice, uses_context=uses_context)
    elif not wanted:
        reason = "The table has no gap to hold a trial on, and mice suits any column."
        return Choice("mice", reason, uses_context=has_context)
    if choice and not (options.trial and wanted):
        return choice
    columns = [column for column in table.columns.values() if column.is_modelled]
    variables = [encode(column, EventLog()).variable for column in columns]
    is_declared = any(entity.declared for entity in structure.entities)
    if not choice and has_context and (is_declared or len(columns) < 2):
        reason = "The rows belong together, so their entities and neighbours in time predict too."
        choice = Choice("mice", reason, uses_context=True)
    with single_threaded_blas():
        entrants = [choice] if choice else _entrants(table, structure, variables, has_context)
        first = replace(entrants[0], structure=structure)
        needs = replace(first, uses_context=any(own.uses_context for own in entrants))
        request = make_request(table, options, EventLog(), (Stream.TRIAL,), needs)
        holdout = HoldoutTrial(variables, request, wanted, is_brief=first.uses_context)
        if holdout.cells < _FEWEST_CELLS:
            reason = "Too few cells can be hidden for a trial, so the rules' first choice stands."
            return choice or replace(first, reason=reason)
        trial = holdout.run(entrants)
    return replace(choice, trial=trial) if choice else _winner(trial)


def _entrants(
    table: Table, structure: Structure, variables: Sequence[Variable], has_context: bool
) -> list[Choice]:
    """A tie goes to the earlier one.

    A context comes first where no other method can stand in for it, since intervals would be too
    narrow without it. A few groups or a mere date serve any method as plain predictors.
    """
    columns = [table.with_markers[variable.name] for variable in variables]
    plain = [Choice(method, "", model) for method, model in shortlist(columns, variables)]
    if not has_context:
        return plain
    context, entrant = read_context(table, structure), Choice("mice", "", uses_context=True)
    is_needed = any(own.codes.max() + 1 >= _MANY_GROUPS for own in context.groupings) or (
        context.is_series and any(follows_time(v, context) for v in variables if len(v.missing))
    )
    return [entrant, *plain] if is_needed else [*plain, entrant]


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
        return Choice(
            "mice", "The options give columns their own models or predictors.", options.model
        )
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
