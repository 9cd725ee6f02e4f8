"""Finding columns that are sums of others, of multiples of them, or of one product and others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from mdcore.numeric.arrays import Floats
from mdcore.structure.learning.collinearity import (
    MOST_IN_A_BLOCK,
    NEARLY_NONE,
    blocks,
    collinear_sets,
    standardised,
    without_outliers,
)
from mdcore.structure.learning.equation_evidence import borne_out
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.plain_factors import digits_in, plain_fit
from mdcore.structure.rule_forms import Equation, Product

Term = tuple[Feature, ...]
_MOST_ROWS = 2000
_MOST_TERMS = 40
_PRODUCTS_IN_A_BLOCK = 8


def candidate_sums(features: Sequence[Feature]) -> Iterator[tuple[Term, ...]]:
    """Sets of terms that may be linearly related."""
    for columns, block in blocks(np.array([feature.numbers for feature in features])):
        own, trimmed = [features[j] for j in columns], without_outliers(block)
        for rows in (block, trimmed):
            # Each order of the columns shows some relations in their shortest form.
            for step in (1, -1):
                for found in collinear_sets(rows[::step]):
                    members = sorted((own[::step][j] for j in found), key=lambda f: f.place)
                    yield tuple((feature,) for feature in members)
        if 3 <= len(own) <= MOST_IN_A_BLOCK:
            yield from _with_a_product(own, trimmed[:, :400])


def _with_a_product(features: Sequence[Feature], block: Floats) -> Iterator[tuple[Term, ...]]:
    """The products of two columns that lie in the span of all the columns."""
    pairs = np.array(list(combinations(range(len(features)), 2)))
    standard = standardised(block)
    # Centred factors leave only what is not linear in the two.
    products = standardised(standard[pairs[:, 0]] * standard[pairs[:, 1]])
    _, strengths, directions = np.linalg.svd(standard, full_matrices=False)
    span = directions[strengths > 1e-7 * strengths[0]]
    left = ((products - products @ span.T @ span) ** 2).mean(axis=1)
    left[~products.any(axis=1)] = 1.0
    for j in np.argsort(left, kind="stable")[:_PRODUCTS_IN_A_BLOCK]:
        if left[j] < NEARLY_NONE:
            a, b = pairs[j]
            *_, found = [[], *collinear_sets(np.vstack([block, block[a] * block[b]]))]
            if found[-1:] == [len(block)]:
                yield ((features[a], features[b]), *((features[k],) for k in found[:-1]))


def fitted_sum(terms: Sequence[Term], sample: Sample, taken: set[str]) -> Equation | None:
    """The relation among the terms, solved for its natural target. `taken` are others' targets."""
    in_products = {f for term in terms if len(term) > 1 for f in term}
    targets = [term[0] for term in terms if len(term) == 1 and term[0] not in in_products]
    if not targets or len(terms) > _MOST_TERMS:
        return None
    # A factor may be plain in one direction only, as 0.27 is.
    tried = dict.fromkeys([max(targets, key=lambda f: np.ptp(f.values)), targets[-1], targets[0]])
    first = next(filter(None, (fitted_for(target, terms, sample) for target in tried)), None)
    if first is None:
        return None
    factors = {t.columns: -t.factor for t in first.terms if t.columns} | {(first.target,): 1.0}
    terms = [term for term in terms if tuple(f.name for f in term) in factors]
    targets = [f for f in targets if (f.name,) in factors]
    sign = {f: factors[f.name,] > 0 for f in targets}
    alone = [f for f in targets if sum((x > 0) == sign[f] for x in factors.values()) == 1]
    is_difference = targets[-1].values[0] < 0 and first.is_linear and len(terms) <= 3
    targets.sort(key=lambda f: (f.name in taken, is_difference or f not in alone, -f.place))
    forms = [first if f.name == first.target else fitted_for(f, terms, sample) for f in targets[:2]]
    held = (borne_out(form, sample) for form in dict.fromkeys(filter(None, [*forms, first])))
    return min(filter(None, held), key=_digits, default=None)


def with_rare_term(form: Equation, features: Sequence[Feature], sample: Sample) -> Equation:
    """Rows that seem to be exceptions may have a part that is nearly always 0, such as a refund."""
    numbers = {name: sample.by_name[name].numbers for name in form.columns}
    errors = numbers[form.target] - form.term_values(numbers).sum(axis=0)
    allowed = form.tolerance + 1e-9 * np.abs(numbers[form.target])
    for feature in features if (np.abs(errors) > allowed).any() else ():
        if feature.commonest_share > 0.9 and feature.name not in form.columns:
            broken = np.count_nonzero((np.abs(errors) > allowed) & feature.known)
            for sign in (1.0, -1.0):
                if 2 * np.count_nonzero(np.abs(errors - sign * feature.numbers) > allowed) < broken:
                    longer = replace(form, terms=(*form.terms, Product(sign, (feature.name,))))
                    return with_rare_term(longer, features, sample)
    return form


def _digits(form: Equation) -> int:
    return max(digits_in(term.factor) for term in form.terms if term.columns)


def fitted_for(target: Feature, terms: Sequence[Term], sample: Sample) -> Equation | None:
    """None if the terms do not explain the target, or only with factors that look fitted."""
    terms = [term for term in terms if term != (target,)]
    known = np.logical_and.reduce([target.known, *(f.known for term in terms for f in term)])
    rows = np.flatnonzero(known & sample.is_fresh)[:_MOST_ROWS]
    values = np.array([np.prod([f.numbers[rows] for f in term], axis=0) for term in terms])
    fit = plain_fit(values, target.numbers[rows], NEARLY_NONE)
    if fit is None or not fit.factors[:-1].any():
        return None
    names = [*(tuple(f.name for f in term) for term in terms), ()]
    products = [Product(float(x), own) for x, own in zip(fit.factors, names, strict=True) if x]
    # Added terms come first, and a constant leads only if all else is taken from it.
    form = Equation(target.name, tuple(sorted(products, key=lambda term: term.factor < 0)))
    free = sum(abs(term.factor) != 1 for term in form.terms if term.columns)
    if free and target.levels < 5 * (free + bool(fit.factors[-1])):
        return None
    is_rate = len(form.terms) == 1
    longest = max(digits_in(term.factor) for term in form.terms)
    if not free and longest <= 4:
        return form
    # Enough free factors can fit anything closely, so a formula with many must be exact.
    weights = len({abs(term.factor) for term in form.terms if term.columns} - {1.0})
    is_short = longest <= (3 if len(form.inputs) == 1 else 2) and weights <= 3
    is_short &= len(form.inputs) == 1 or not fit.factors[-1] or weights <= 1
    if is_short or (longest <= 3 and fit.unexplained <= 1e-12):
        return form if fit.unexplained <= (1e-3 if is_rate else 2e-4) else None
    is_exact = fit.unexplained <= (1e-5 if is_rate else 1e-8) and len(form.inputs) == 1
    return form if is_exact else None
