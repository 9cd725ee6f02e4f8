"""Multivariate imputation by chained equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.events import listed
from mdcore.imputation.column_models.visit import Visit
from mdcore.imputation.diagnostics import as_tuples, r_hat
from mdcore.imputation.imputer import Outcome, Parameters, Request
from mdcore.imputation.methods.chained import shared
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.sampler import Chain, Memory, Watched
from mdcore.imputation.methods.chained.settling import has_settled
from mdcore.imputation.result import Trace

_DEFAULT_SWEEPS = (10, 40)
# Among more columns some nearly always lag, and running all again would take very long.
_MOST_VISITS_TO_REPEAT = 200


def mice(variables: Sequence[Variable], request: Request) -> Outcome:
    """van Buuren (2018). For each imputation, in a chain of its own:

    1. Fill every gap with a random observed value.
    2. For each incomplete column, fit its model on the rows that observe it, given the current
       values of the others, and draw its gaps again.
    3. Repeat step 2 for every sweep.
    """
    if request.shared:
        return shared.fill(variables, request)
    design = Design(variables)
    visits = Planner(design, request).sweep()
    attempts = _attempts(request.options.sweeps, len(visits))
    for sweeps in attempts:
        outcome, unsettled = _run_and_judge(design, visits, sweeps, request)
        if not unsettled:
            break
        if sweeps != attempts[-1]:
            request.events.note(
                "more_sweeps",
                f"The chains for {listed(unsettled)} had not settled after {sweeps} sweeps, "
                f"so all were run again with {attempts[-1]}.",
            )
    if unsettled:
        request.events.warn(
            "not_converged",
            f"The chains for {listed(unsettled)} had not settled after {sweeps} sweeps. Raise "
            f"`sweeps` to {4 * sweeps}, or `exclude` predictors that nearly determine them.",
        )
    return replace(outcome, converged=not unsettled)


def _attempts(asked: int | None, visits: int) -> tuple[int, ...]:
    if asked or visits == 1:
        return (asked or 1,)
    return _DEFAULT_SWEEPS if visits <= _MOST_VISITS_TO_REPEAT else _DEFAULT_SWEEPS[:1]


def _run_chain(
    plan: tuple[Design, Sequence[Visit], int],
    rng: np.random.Generator,
    request: Request,
    tick: Callable[[], None],
) -> tuple[dict[str, Draw], dict[str, list[Watched]], Parameters]:
    design, visits, sweeps = plan
    memories: list[Memory] = [
        {"predictors": visit.predictors.astype(np.float64)} for visit in visits
    ]
    draws, history = Chain(design, design.for_a_chain(), request, rng).run(
        visits, sweeps, tick, memories
    )
    parameters = {
        f"{name} {visit.key}": value
        for visit, memory in zip(visits, memories, strict=True)
        for name, value in memory.items()
        if name not in ("root", "residual")
    }
    return draws, history, parameters


def run_sweeps(design: Design, visits: Sequence[Visit], sweeps: int, request: Request) -> Outcome:
    return _run_and_judge(design, visits, sweeps, request)[0]


def _run_and_judge(
    design: Design, visits: Sequence[Visit], sweeps: int, request: Request
) -> tuple[Outcome, list[str]]:
    """The outcome, and the columns whose chains had not settled."""
    cells = len(design.variables[0].values) * len(design.owners)
    work = partial(_run_chain, (design, visits, sweeps))
    draws, histories, parameters = zip(
        *request.each(work, request.generators(), cells, sweeps * len(visits)), strict=True
    )
    traces, unsettled = [], []
    for name, variable in {visit.variable.name: visit.variable for visit in visits}.items():
        history = np.array([own[name] for own in histories])
        means = history[..., 0]
        traces.append(Trace(name, as_tuples(means), r_hat(means[:, sweeps // 2 :])))
        if len(visits) > 1 and not has_settled(variable, history):
            unsettled.append(name)
    models = {visit.variable.name: visit.model for visit in visits}
    outcome = Outcome(
        list(draws), models, True, tuple(traces), {"sweeps": sweeps}, parameters=parameters
    )
    return outcome, unsettled
