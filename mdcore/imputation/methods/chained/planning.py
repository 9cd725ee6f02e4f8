"""Choosing each column's model and predictors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.errors import InputError
from mdcore.events import EventLog
from mdcore.imputation.column_models import COLUMN_MODELS, is_tailored
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.request import Request, incomplete
from mdcore.numeric.arrays import Floats, Ints, evenly_spaced
from mdcore.numeric.linalg import pairwise_correlation

FEWEST_TO_TAILOR = 25  # Observed rows.
_MOST_PREDICTORS = 150
_MOST_PARAMETERS = 300
_ROWS_PER_PREDICTOR = 3
_TWIN_CORRELATION = 0.9995
_SCREENED_ROWS = 2000


def choose_model(variable: Variable, default: str | None, events: EventLog) -> str:
    name, levels = variable.name, variable.levels
    asked, most_levels = variable.options.model, max(len(variable.observed) // 2, 10)
    if (asked or default) == "auto":
        is_plain = len(variable.observed) < FEWEST_TO_TAILOR or variable.options.levels
        if not is_plain and levels <= most_levels and COLUMN_MODELS["auto"].suits(variable):
            return "auto"
        asked = default = None
    if asked:
        if COLUMN_MODELS[asked].suits(variable):
            return asked
        held = f"a category of {levels:,} levels" if levels else "a number"
        problem = f"columns.{name}.model is {asked}, which cannot fill {held}."
        if len(variable.missing):
            raise InputError(f"{problem} Use `model: pmm`, or leave the model out.")
        events.warn("option_ignored", f"{problem} Gaps in new rows get the default model.", name)
    if default and default != "auto" and COLUMN_MODELS[default].suits(variable):
        return default
    if not variable.is_category:
        return "pmm"
    if levels > min(COLUMN_MODELS["multinomial"].most_levels, most_levels):
        if len(variable.missing):
            events.note(
                "many_levels",
                f"{name} has {levels:,} distinct values, too many to model one by one, so its "
                "gaps take the value of a similar row.",
                name,
            )
        return "pmm"
    if levels <= 2:
        return "logistic"
    return "ordered" if variable.options.levels else "multinomial"


class Planner:
    def __init__(self, design: Design, request: Request) -> None:
        self._design, self._events, self._default = design, request.events, request.options.model

    def visit(self, variable: Variable, candidates: Sequence[Variable]) -> Visit:
        """A visit to all of the variable's gaps, from the best of the candidates."""
        model = choose_model(variable, self._default, self._events)
        columns = self._design.columns_of([v for v in candidates if variable.may_use(v)])
        for_rows = (len(variable.observed) - 1) // _ROWS_PER_PREDICTOR
        most = min(_MOST_PREDICTORS, for_rows)
        if model == "multinomial" or (variable.levels > 2 and is_tailored(model)):
            most = min(most, _MOST_PARAMETERS // max(variable.levels - 1, 1))
        if len(columns) - 1 <= most:
            return Visit(variable, model, columns, slice(None))
        ridge = 1.0 if most == for_rows else 0.0
        self._events.note(
            "predictors_selected",
            f"The model for {variable.name} uses the {most} predictors of {len(columns) - 1:,} "
            f"that are most related to it{', with a ridge' if ridge else ''}.",
            variable.name,
        )
        return Visit(variable, model, self._strongest(variable, columns, most), slice(None), ridge)

    def _strongest(self, variable: Variable, columns: Ints, most: int) -> Ints:
        """The intercept, and the `most` columns that are most correlated with the variable."""
        is_complete = not len(variable.missing)
        rows, norms = self._all_screened if is_complete else self._screened(variable.observed)
        own = self._design.spans[variable.name]
        strength = (((rows[:, own] / norms[own]).T @ rows / norms) ** 2).sum(axis=0)[columns[1:]]
        best = columns[1:][np.argsort(-strength, kind="stable")[:most]]
        return np.append(0, np.sort(best))

    @cached_property
    def _matrix(self) -> Floats:
        return self._design.matrix(gap=0.0)

    @cached_property
    def _all_screened(self) -> tuple[Floats, Floats]:
        return self._screened(np.arange(len(self._matrix)))

    def _screened(self, among: Ints) -> tuple[Floats, Floats]:
        """A centred sample of these rows, and the length of each of its columns."""
        rows = self._matrix[among[evenly_spaced(len(among), _SCREENED_ROWS)]]
        rows -= rows.mean(axis=0)
        return rows, np.maximum(np.sqrt(np.einsum("ij,ij->j", rows, rows)), 1e-9)

    def sweep(
        self, targets: Sequence[Variable] | None = None, keep_empty: bool = False
    ) -> list[Visit]:
        """Each target (by default every incomplete variable) from the others, best observed first.

        Two columns that repeat each other would hold each other's fills still where both are
        missing. There the first is drawn without the second, which then follows it. For the same
        reason the first sweep leaves out the random starting values of a later column that shares
        most of the target's gaps: a chain can take hundreds of sweeps to forget them.
        """
        variables = self._design.variables
        targets = sorted(
            targets or incomplete(variables), key=lambda variable: len(variable.missing)
        )
        twins_of = self._twins(targets)
        visits = []
        for position, target in enumerate(targets):
            held_back = self._sharing_gaps(target, targets[position + 1 :])
            whole = replace(self.visit(target, variables), held_back=held_back)
            twins = twins_of.get(target.name)
            if not twins:
                visits.append(whole)
                continue
            names, by_name = tuple(twin.name for twin in twins), {v.name: v for v in variables}
            blind = self.visit(target, [v for v in variables if v.name not in names])
            for visit in (replace(blind, without_twins=True), whole):
                placed = replace(visit, twins=names, held_back=held_back).on(by_name)
                if keep_empty or len(target.missing[placed.part]):
                    visits.append(placed)
        return visits

    def _sharing_gaps(self, target: Variable, others: Sequence[Variable]) -> tuple[int, ...]:
        gaps = target.missing[evenly_spaced(len(target.missing), _SCREENED_ROWS)]
        sharing = [v for v in others if 2 * np.count_nonzero(v.mask[gaps]) > len(gaps)]
        return tuple(self._design.columns_of(sharing)[1:].tolist())

    def _twins(self, targets: Sequence[Variable]) -> dict[str, list[Variable]]:
        numbers = [variable for variable in targets if not variable.is_category]
        if len(numbers) < 2:
            return {}
        rows = evenly_spaced(len(numbers[0].values), _SCREENED_ROWS)
        correlation, pairs = pairwise_correlation(np.array([v.values[rows] for v in numbers]).T)
        twins_of: dict[str, list[Variable]] = {}
        alike = np.triu((np.abs(correlation) > _TWIN_CORRELATION) & (pairs >= 8), 1)
        for i, j in np.argwhere(alike):
            first, second = numbers[i], numbers[j]
            twins_of.setdefault(first.name, []).append(second)
            self._events.note(
                "dropped_predictor",
                f"{second.name} nearly repeats {first.name}. Where both are missing, "
                f"{first.name} is drawn without it, and {second.name} follows.",
                second.name,
            )
        return twins_of
