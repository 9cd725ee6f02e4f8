"""Chained equations whose parameters are shared by many batches of rows.

Linear and logistic models take them from statistics that add up over the batches. Donors come from
the batch itself, and so do the models that have no such statistics, as trees have not.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Draw, Variable
from mdcore.estimation import multinomial
from mdcore.imputation.column_models.categorical import by_frequency, stratified_sample
from mdcore.imputation.column_models.visit import Visit, solve
from mdcore.imputation.imputer import Outcome, Parameters, Request, incomplete
from mdcore.imputation.methods.chained.planning import Planner
from mdcore.imputation.methods.chained.sampler import Chain, Memory
from mdcore.numeric.arrays import Floats
from mdcore.numeric.threads import in_threads

_CURVATURE_ROWS = 20_000


def plan(reference: Sequence[Variable], request: Request) -> list[Visit]:
    return Planner(Design(reference), request).sweep(keep_empty=True)


def _is_linear(visit: Visit) -> bool:
    return visit.model in ("pmm", "linear", "bootstrap") and not visit.variable.is_category


def _is_logistic(visit: Visit) -> bool:
    return visit.model in ("logistic", "multinomial") and len(by_frequency(visit.variable)) > 1


def passes_needed(visits: Sequence[Visit]) -> int:
    """One; another for Newton's method; and another where fills feed other columns' models."""
    is_shared = any(_is_linear(visit) or _is_logistic(visit) for visit in visits)
    return is_shared * (1 + any(map(_is_logistic, visits)) + (len(visits) > 1))


def _visits(variables: Sequence[Variable], request: Request) -> list[Visit]:
    """The reference's plan on this batch, then visits for columns that had no gap there."""
    assert request.shared is not None
    by_name = {variable.name: variable for variable in variables}
    visits = [visit.on(by_name) for visit in plan(request.shared.reference, request)]
    planned = {visit.variable.name for visit in visits}
    rest = [variable for variable in incomplete(variables) if variable.name not in planned]
    return visits + (Planner(Design(variables), request).sweep(rest) if rest else [])


def _memory(visit: Visit, parameters: Parameters) -> Memory:
    own = {
        key.partition(" ")[0]: v
        for key, v in parameters.items()
        if key.partition(" ")[2] == visit.key
    }
    if "drawn" in own and (_is_linear(visit) or _is_logistic(visit)):
        return {**own, "shared": np.ones(1)}
    return {}


def _run(
    design: Design, visits: Sequence[Visit], request: Request, k: int, rng: np.random.Generator
) -> tuple[dict[str, Draw], Floats]:
    assert request.shared is not None
    due = [visit for visit in visits if len(visit.variable.missing[visit.part])]
    memories = [_memory(visit, request.shared.parameters[k]) for visit in due]
    # A stored model keeps the predictors that it was fitted on.
    due = [
        replace(visit, predictors=memory["predictors"].astype(np.int64)) if memory else visit
        for visit, memory in zip(due, memories, strict=True)
    ]
    matrix, sweeps = design.matrix(), request.shared.sweeps if len(due) > 1 else 1
    if len(due) > len([memory for memory in memories if memory]) and len(due) > 1:
        sweeps = max(sweeps, 5)
    return Chain(design, matrix, request, rng).run(due, sweeps, memories=memories)[0], matrix


def fill(variables: Sequence[Variable], request: Request) -> Outcome:
    design, visits = Design(variables), _visits(variables, request)
    imputations = in_threads(
        lambda pair: _run(design, visits, request, *pair)[0],
        list(enumerate(request.generators())),
        len(variables[0].values) * len(design.owners),
    )
    return Outcome(imputations, {visit.variable.name: visit.model for visit in visits})


def collect(
    variables: Sequence[Variable], request: Request, rows: int, is_first: bool
) -> list[Parameters]:
    """For each imputation, every shared model's statistics over the first `rows` rows."""
    assert request.shared is not None
    design, visits = Design(variables), _visits(variables, request)
    everyone = request.shared.parameters

    def one(k: int, rng: np.random.Generator) -> Parameters:
        matrix = _run(design, visits, request, k, rng)[1][:rows]
        gram, found = matrix.T @ matrix, {}
        for visit in visits:
            variable, memory = visit.variable, _memory(visit, everyone[k])
            if _is_linear(visit):
                gaps = matrix[variable.missing[variable.missing < rows]]
                used = np.append(visit.predictors, design.spans[variable.name].start)
                found[f"gram {visit.key}"] = (gram - gaps.T @ gaps)[np.ix_(used, used)]
            elif _is_logistic(visit):
                start = memory.get("mode")
                quadratic = _quadratic(visit, matrix, start, is_first or start is None, rng)
                found[f"information {visit.key}"], found[f"pull {visit.key}"] = quadratic
        return found

    return in_threads(
        lambda pair: one(*pair), list(enumerate(request.generators())), rows * len(design.owners)
    )


def _quadratic(
    visit: Visit, matrix: Floats, around: Floats | None, climb: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The log-likelihood as I and Iβ + score. The first pass expands it at the batch's own mode,
    since a Newton step from a rough start can overshoot."""
    variable, present = visit.variable, by_frequency(visit.variable)
    rows = variable.observed[variable.observed < len(matrix)]
    renumbered = np.zeros(variable.levels, dtype=np.int64)
    renumbered[present] = np.arange(len(present))
    design, codes = matrix[rows][:, visit.predictors], renumbered[variable.codes[: len(rows)]]
    among, weights = stratified_sample(rng, codes, _CURVATURE_ROWS)
    if climb or around is None:
        around = multinomial.fit_multinomial(
            design[among], codes[among], len(present), weights=weights
        ).parameters
    information = multinomial.information(design[among], weights, around)
    score = multinomial.likelihood(design, codes, np.ones(len(design)), around)[1]
    return information, information @ around.ravel() + score.ravel()


def update(visits: Sequence[Visit], totals: Parameters, rng: np.random.Generator) -> Parameters:
    """One imputation's parameters, drawn from their posterior given all the rows."""
    parameters: Parameters = {}
    for visit in visits:
        if _is_linear(visit):
            gram = totals[f"gram {visit.key}"]
            fit = solve(gram, visit.ridge)
            drawn, sigma = fit.draw(rng, gram[0, 0])
            own = {"estimate": fit.coefficients, "drawn": drawn, "sigma": np.array(sigma)}
        elif _is_logistic(visit):
            information, pull = (totals[f"{part} {visit.key}"] for part in ("information", "pull"))
            mode = multinomial.mode_of_quadratic(information, pull, len(visit.predictors))
            own = {"mode": mode.parameters, "drawn": mode.draw(rng)}
        else:
            continue
        own["predictors"] = visit.predictors.astype(np.float64)
        parameters |= {f"{name} {visit.key}": value for name, value in own.items()}
    return parameters
