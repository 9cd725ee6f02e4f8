"""Finding products, ratios, powers and logarithms, which are sums on the scale of logarithms."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from mdcore.numeric.arrays import Floats
from mdcore.structure.learning.collinearity import blocks, collinear_sets, without_outliers
from mdcore.structure.learning.equation_evidence import borne_out
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.plain_factors import digits_in, plain_fit
from mdcore.structure.learning.sums import fitted_for
from mdcore.structure.rule_forms import Equation, Formula
from mdcore.structure.rule_text import is_safe_in_sql, quoted

Powers = Mapping[Feature, int]  # The product of these powers of the columns is constant.
_MOST_FACTORS = 4
_MOST_RATES = 3
_LOGARITHMS = {"LN": 1.0, "LOG10": math.log(10), "LOG2": math.log(2)}


def _logs(values: Floats) -> Floats:
    return np.log(np.where(values == 0, np.nan, np.abs(values)))


def candidate_powers(features: Sequence[Feature]) -> Iterator[Powers]:
    features = [feature for feature in features if feature.levels > 2 or feature.values[0] > 0]
    if len(features) < 2:
        return
    for columns, block in blocks(_logs(np.array([f.numbers for f in features]))):
        trimmed = without_outliers(block)
        for step in (1, -1):
            for found in collinear_sets(trimmed[::step]):
                if len(found) <= _MOST_FACTORS and (
                    powers := _whole_powers(trimmed[::step][found])
                ):
                    members = (features[columns[::step][j]] for j in found)
                    yield dict(sorted(zip(members, powers, strict=True), key=lambda p: p[0].place))


def _whole_powers(logs: Floats) -> list[int]:
    weights = np.linalg.eigh(np.cov(logs))[1][:, 0]
    weights = weights / max(np.abs(weights).min(), 1e-9)
    powers = np.rint(weights)
    is_whole = np.abs(weights - powers).max() < 0.1 and np.abs(powers).max() <= 3
    return [int(power) for power in powers] if is_whole else []


def fitted_product(powers: Powers, sample: Sample, taken: set[str]) -> Equation | Formula | None:
    """The relation solved for its natural target. `taken` are the targets of other rules."""
    targets = [feature for feature, power in powers.items() if abs(power) == 1]
    if len(powers) == 2 and len(targets) == 2 and sum(powers.values()) == 0:
        return None  # A constant rate, which is found as a sum.
    whole = [f for f in targets if all(p * powers[f] < 0 for g, p in powers.items() if g is not f)]
    if len(powers) == _MOST_FACTORS and not whole:
        return None  # Two ratios that are equal, as when they share a total that the table lacks.

    def rank(target: Feature) -> tuple[bool, int, int]:
        """A ratio shows itself by having more decimals than the product that it was taken from."""
        is_ratio = any(
            target.unit < other.unit / 2
            and (target.levels > other.levels or target.place > other.place)
            for other in whole
        )
        return target.name in taken, 0 if is_ratio else 1 if target in whole else 2, -target.place

    held = [
        (form.tolerance > max(0.51 * target.unit, 2e-6 * np.abs(target.values).max()), form)
        for target in sorted(targets, key=rank)
        if (form := _solved_for(target, powers, sample))
    ]
    # The column that was computed is off by no more than its own rounding.
    return min(held, key=lambda pair: pair[0])[1] if held else None


def _solved_for(target: Feature, powers: Powers, sample: Sample) -> Equation | Formula | None:
    rest = {f: -power * powers[target] for f, power in powers.items() if f is not target}
    if set(rest.values()) == {1}:
        form = fitted_for(target, [tuple(rest)], sample)
        return borne_out(form, sample) if form and len(form.terms) == 1 else None
    if not all(is_safe_in_sql(feature.name) for feature in rest):
        return None
    values = np.prod([f.numbers ** float(power) for f, power in rest.items()], axis=0)
    rows = np.flatnonzero(np.isfinite(values) & target.known)[:2000]
    fit = plain_fit(values[None, rows], target.numbers[rows], 1e-3)
    if fit is None or not fit.factors[0] or digits_in(fit.factors[0]) > 3:
        return None
    above, below = (
        [quoted(f.name) for f, power in rest.items() for _ in range(power * sign)]
        for sign in (1, -1)
    )
    factor = [f"{fit.factors[0]:.15g}"] * bool(fit.factors[0] != 1 or not above)
    sql = " * ".join(factor + above)
    if below:
        sql += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
    return borne_out(Formula(target.name, sql), sample)


def with_a_rate(features: Sequence[Feature], sample: Sample) -> Iterator[Equation]:
    """As net = quantity * price * (1 - discount), where the rate is a share or a percentage."""
    rates = [f for f in features if f.values[0] >= 0 and f.values[-1] < 100 and 2 < f.levels <= 60]
    rates = [f for f in rates if f.values[-1] < 1 or not (f.values % 5).any()]
    amounts = [f for f in features if f.levels > 2 and f.values[0] >= 0][:24]
    for rate, sign in product(rates[:_MOST_RATES], (-1, 1)):
        others = [feature for feature in amounts if feature is not rate]
        times = 1 + sign * rate.numbers / (1 if rate.values[-1] < 1 else 100)
        logs = _logs(np.array([*(f.numbers for f in others), times]))
        for columns, block in blocks(logs) if len(others) >= 3 else ():
            for found in (
                collinear_sets(without_outliers(block)) if columns[-1] == len(others) else ()
            ):
                if len(found) == 4 and columns[found[-1]] == len(others):
                    yield from _times_the_rate(
                        [others[j] for j in columns[found[:3]]], rate, sample
                    )


def _times_the_rate(three: Sequence[Feature], rate: Feature, sample: Sample) -> Iterator[Equation]:
    for target in three:
        pair = tuple(feature for feature in three if feature is not target)
        form = fitted_for(target, [pair, (*pair, rate)], sample)
        if form and (held := borne_out(form, sample)):
            yield held


def logarithms(features: Sequence[Feature], sample: Sample) -> Iterator[Formula]:
    heads = np.array([feature.numbers[:64] for feature in features])
    for source, logs in zip(features, _logs(heads), strict=True):
        if source.values[0] < 0 or source.levels < 8 or not is_safe_in_sql(source.name):
            continue
        pairs = np.count_nonzero(~np.isnan(heads + logs), axis=1)
        for function, base in _LOGARITHMS.items():
            near = np.count_nonzero(np.abs(heads - logs / base) < 0.006, axis=1)
            for j in np.flatnonzero((near >= 0.9 * pairs) & (near >= 8)).tolist():
                form = Formula(features[j].name, f"{function}({quoted(source.name)})")
                if features[j].unit <= 0.01 and (held := borne_out(form, sample)):
                    yield held
