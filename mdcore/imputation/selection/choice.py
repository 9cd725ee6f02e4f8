"""Choosing a method when the user asks for `auto`: rules make a shortlist, and a trial decides."""

from dataclasses import replace

from mdcore.data.columns import Table
from mdcore.data.encoding import encode
from mdcore.events import EventLog
from mdcore.imputation.method_choice import Candidate, Choice, Trial
from mdcore.imputation.request import Stream, make_request
from mdcore.imputation.selection.shortlist import MethodAndModel, shortlist
from mdcore.imputation.selection.trial import HoldoutTrial
from mdcore.numeric.threads import single_threaded_blas
from mdcore.options import ImputeOptions
from mdcore.structure.findings import Structure

_FEWEST_CELLS = 20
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
    return replace(_choose(table, options, for_new_rows), structure=structure)


def _choose(table: Table, options: ImputeOptions, for_new_rows: bool) -> Choice:
    wanted = [
        c.name for c in table.columns.values() if c.is_drawn and c.is_modelled and c.missing.any()
    ]
    choice = _by_rule(table, options, bool(wanted) or for_new_rows)
    if not (choice or wanted):
        return Choice("mice", "The table has no gap to hold a trial on, and mice suits any column.")
    if choice and not (options.trial and wanted):
        return choice
    columns = [column for column in table.columns.values() if column.is_modelled]
    variables = [encode(column, EventLog()).variable for column in columns]
    with single_threaded_blas():
        entrants: list[MethodAndModel] = (
            [(choice.method, options.model)] if choice else shortlist(columns, variables)
        )
        holdout = HoldoutTrial(
            variables, make_request(table, options, EventLog(), (Stream.TRIAL,)), wanted
        )
        if holdout.cells < _FEWEST_CELLS:
            reason = "Too few cells can be hidden for a trial, so the rules' first choice stands."
            return choice or Choice(entrants[0][0], reason, entrants[0][1])
        trial = holdout.run(
            [options.model_copy(update={"method": m, "model": k}) for m, k in entrants]
        )
    return replace(choice, trial=trial) if choice else _winner(trial)


def _by_rule(table: Table, options: ImputeOptions, has_gaps: bool) -> Choice | None:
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
    if len(modelled) < 2:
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
    how = "restored them best" if winner is best else "tied with the best and is simpler"
    reason = (
        f"Of {len(trial.candidates)} candidates tried on {trial.cells:,} hidden cells, "
        f"{winner.label} {how}."
    )
    return Choice(
        winner.method, reason, winner.model, replace(trial, chosen=trial.candidates.index(winner))
    )
