"""Running and judging the Markov chains of data augmentation, for any model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from mdcore.data.variables import Draw
from mdcore.events import listed
from mdcore.imputation.diagnostics import as_tuples, autocorrelation, r_hat
from mdcore.imputation.request import Request
from mdcore.imputation.result import Trace
from mdcore.numeric.arrays import Floats
from mdcore.numeric.threads import in_threads

_S = TypeVar("_S")
_LAGS = 50


@dataclass(frozen=True)
class ChainRun:
    imputations: list[dict[str, Draw]]
    states: list[Any]  # Behind each imputation.
    history: Floats  # Chains × steps × watched values.
    spacing: int  # Steps between kept imputations.
    settings: dict[str, float]

    @property
    def remedy(self) -> str:
        return f"Raise `thin` and `burn_in` to {5 * max(self.spacing, self.settings['burn_in'])}"


def run_chains(
    start: _S,
    advance: Callable[[_S, np.random.Generator], tuple[_S, Floats]],
    impute: Callable[[_S, np.random.Generator], dict[str, Draw]],
    request: Request,
    default_burn_in: int,
    cells: int,
) -> ChainRun:
    """`advance` gives the next parameters, and the values to watch."""
    options = request.options
    burn_in = default_burn_in if options.burn_in is None else options.burn_in
    chains = min(options.chains, options.m)
    per_chain = -(-options.m // chains)
    steps = max(burn_in, 1) + (per_chain - 1) * options.thin
    tick = request.ticker(chains * steps)

    def run_one(rng: np.random.Generator) -> tuple[list[tuple[dict[str, Draw], _S]], list[Floats]]:
        state, kept, history = start, [], []
        for step in range(steps):
            state, watched = advance(state, rng)
            history.append(watched)
            if step + 1 >= burn_in and (steps - 1 - step) % options.thin == 0:
                kept.append((impute(state, rng), state))
            tick()
        return kept, history

    results = in_threads(run_one, request.generators(chains), cells)
    saved = [kept[i] for i in range(per_chain) for kept, _ in results][: options.m]
    return ChainRun(
        [draws for draws, _ in saved],
        [state for _, state in saved],
        np.array([history for _, history in results]),
        options.thin if per_chain > 1 else steps,
        {"burn_in": burn_in, "thin": options.thin, "chains": chains},
    )


def trace_of(name: str, chains: Floats) -> Trace:
    steps = chains.shape[1]
    correlations = autocorrelation(chains, min(_LAGS, steps - 1))
    return Trace(
        name, as_tuples(chains), r_hat(chains[:, steps // 2 :]), tuple(correlations.tolist())
    )


def slow_columns(traces: Sequence[Trace], run: ChainRun) -> str:
    """A sentence that names the columns whose kept draws stay correlated, or nothing."""
    slow = [trace.column for trace in traces if _is_slow(trace, run.spacing)]
    return (
        f"The chain moves slowly for {listed(slow)}, so the imputations are too alike."
        if slow
        else ""
    )


def _is_slow(trace: Trace, spacing: int) -> bool:
    """Judged by the decay over a short, well-measured lag."""
    lag = min(5, spacing, len(trace.autocorrelation) - 1)
    remaining = max(trace.autocorrelation[lag], 0) ** (spacing / lag) if lag else 0
    return remaining > 0.2 or (trace.r_hat or 0) > 1.2
