"""Multivariate imputation by chained equations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdcore.events import listed
from mdcore.imputation.chained import shared
from mdcore.imputation.chained.planning import Planner
from mdcore.imputation.chained.sampler import Chain, Memory
from mdcore.imputation.chained.step import Visit
from mdcore.imputation.contract import Outcome, Parameters, Request, Trace
from mdcore.imputation.diagnostics import as_tuples, r_hat
from mdcore.table.design import Design
from mdcore.table.variables import Draw, Variable

_DEFAULT_SWEEPS = (10, 40)
# Five chains of five independent steps pass 1.5 about once in a thousand.
_UNSETTLED_R_HAT = 1.5
# Movement smaller than this many of the column's deviations is not worth more sweeps.
_NEGLIGIBLE = 0.02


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
    asked = request.options.sweeps
    attempts = (asked,) if asked else _DEFAULT_SWEEPS if len(visits) > 1 else (1,)
    for sweeps in attempts:
        outcome = run_sweeps(design, visits, sweeps, request)
        unsettled = _unsettled(outcome.traces, variables) if len(visits) > 1 else []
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


def _run_chain(
    plan: tuple[Design, Sequence[Visit], int],
    rng: np.random.Generator,
    request: Request,
    tick: Callable[[], None],
) -> tuple[dict[str, Draw], dict[str, list[float]], Parameters]:
    design, visits, sweeps = plan
    memories: list[Memory] = [
        {"predictors": visit.predictors.astype(np.float64)} for visit in visits
    ]
    draws, means = Chain(design, design.for_a_chain(), request, rng).run(
        visits, sweeps, tick, memories
    )
    parameters = {
        f"{name} {visit.key}": value
        for visit, memory in zip(visits, memories, strict=True)
        for name, value in memory.items()
        if name != "root"
    }
    return draws, means, parameters


def run_sweeps(design: Design, visits: Sequence[Visit], sweeps: int, request: Request) -> Outcome:
    cells = len(design.variables[0].values) * len(design.owners)
    work = partial(_run_chain, (design, visits, sweeps))
    draws, means, parameters = zip(
        *request.each(work, request.generators(), cells, sweeps * len(visits)), strict=True
    )
    traces = []
    for name in means[0]:
        chains = np.array([own[name] for own in means])
        traces.append(Trace(name, as_tuples(chains), r_hat(chains[:, sweeps // 2 :])))
    models = {visit.variable.name: visit.model for visit in visits}
    return Outcome(
        list(draws), models, True, tuple(traces), {"sweeps": sweeps}, parameters=parameters
    )


def _unsettled(traces: Sequence[Trace], variables: Sequence[Variable]) -> list[str]:
    """Columns whose chains disagree, or all still move one way, in the last half of the sweeps."""
    by_name = {variable.name: variable for variable in variables}
    names = []
    for trace in traces:
        variable = by_name[trace.column]
        late = np.array(trace.chains)[:, len(trace.chains[0]) // 2 :]
        if late.shape[1] < 2:
            continue
        # With few gaps, it takes more to move the column's mean by a quarter of its error.
        negligible = max(_NEGLIGIBLE, np.sqrt(len(variable.values)) / len(variable.missing) / 4)
        negligible *= variable.codes.std() if variable.is_category else 1.0
        # Fewer steps make R-hat noisier, so they need a higher bar.
        bar = _UNSETTLED_R_HAT * max(5 / late.shape[1], 5 / len(late), 1)
        apart = (trace.r_hat or 0) > bar and late.mean(axis=1).std() > negligible
        moves = np.diff(late, axis=1)
        drifts = moves.size >= 12 and abs(moves.mean()) > 5 * moves.std() / np.sqrt(moves.size)
        if apart or (drifts and abs(moves.mean()) * moves.shape[1] > negligible):
            names.append(trace.column)
    return names
