"""Data augmentation under the normal model."""

from collections.abc import Sequence

import numpy as np

from mdcore.events import listed
from mdcore.imputation.contract import Outcome, Request, Trace
from mdcore.imputation.diagnostics import as_tuples, autocorrelation, r_hat
from mdcore.imputation.joint_normal import JointNormal
from mdcore.models.normal import Prior, augment, fit_by_em
from mdcore.numeric.arrays import Floats
from mdcore.numeric.threads import in_threads
from mdcore.table.variables import Draw, Variable

_BURN_IN = 200
_LAGS = 50


def data_augmentation(variables: Sequence[Variable], request: Request) -> Outcome:
    """Tanner and Wong (1987); Schafer (1997).

    1. Start each chain at the posterior mode.
    2. Alternate drawing the gaps given μ and Σ, and μ and Σ given the completed table.
    3. Keep one imputation after the burn-in, and another every `thin` steps.
    """
    joint, options = JointNormal(variables, request), request.options
    burn_in = _BURN_IN if options.burn_in is None else options.burn_in
    chains = min(options.chains, options.m)
    per_chain = -(-options.m // chains)
    steps = max(burn_in, 1) + (per_chain - 1) * options.thin

    def attempt(ridge: float) -> Outcome:
        prior = Prior.bayesian(joint.data.width, ridge)
        mode, _ = fit_by_em(joint.data, prior, options.tolerance, options.max_iterations)
        tick = request.ticker(chains * steps)

        def run_chain(rng: np.random.Generator) -> tuple[list[dict[str, Draw]], Floats]:
            model, kept, means = mode, [], np.empty((steps, joint.data.width))
            for step in range(steps):
                model = augment(joint.data, model, ridge, rng)
                means[step] = model.mean
                if step + 1 >= burn_in and (steps - 1 - step) % options.thin == 0:
                    kept.append(joint.draw(model, rng))
                tick()
            return kept, means

        results = in_threads(run_chain, request.generators(chains), joint.data.rows.size)
        means = np.array([trace for _, trace in results])
        traces = tuple(_trace(v.name, means[:, :, joint.position(v)]) for v in joint.numbers)
        spacing = options.thin if per_chain > 1 else steps
        slow = [trace.column for trace in traces if _is_slow(trace, spacing)]
        if slow:
            joint.warn_not_converged(
                f"The chain moves slowly for {listed(slow)}, so the imputations are too alike.",
                f"Raise `thin` and `burn_in` to {5 * max(spacing, burn_in)}",
            )
        imputations = [kept[i] for i in range(per_chain) for kept, _ in results][: options.m]
        settings: dict[str, float] = {"burn_in": burn_in, "thin": options.thin, "chains": chains}
        return Outcome(imputations, joint.models, not slow, traces, settings)

    return joint.with_least_ridge(attempt)


def _trace(name: str, chains: Floats) -> Trace:
    steps = chains.shape[1]
    correlations = autocorrelation(chains, min(_LAGS, steps - 1))
    return Trace(
        name, as_tuples(chains), r_hat(chains[:, steps // 2 :]), tuple(correlations.tolist())
    )


def _is_slow(trace: Trace, spacing: int) -> bool:
    """Whether kept draws stay correlated, judging by the decay over a short, well-measured lag."""
    lag = min(5, spacing, len(trace.autocorrelation) - 1)
    remaining = max(trace.autocorrelation[lag], 0) ** (spacing / lag) if lag else 0
    return remaining > 0.2 or (trace.r_hat or 0) > 1.2
