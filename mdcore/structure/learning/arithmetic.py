"""Finding the equations among a sample's numbers, one for each relation."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from mdcore.events import EventLog
from mdcore.structure.learning.durations import dates_apart
from mdcore.structure.learning.features import Feature, Sample
from mdcore.structure.learning.products import (
    Powers,
    candidate_powers,
    fitted_product,
    logarithms,
    with_a_rate,
)
from mdcore.structure.learning.sums import Term, candidate_sums, fitted_sum, with_rare_term
from mdcore.structure.rule_forms import Equation, Formula

_MOST_TRIED = 100  # Of each kind: sums, and products.
_LARGEST = 1e60  # Beyond it, the squares of products overflow.


class _Span:
    """The relations found so far, as vectors, to tell whether they imply another."""

    def __init__(self) -> None:
        self._vectors: list[Mapping[Hashable, float]] = []

    def add(self, vector: Mapping[Hashable, float]) -> bool:
        """False if it was implied."""
        vectors = [*self._vectors, vector]
        keys = list(dict.fromkeys(key for own in vectors for key in own))
        matrix = np.array([[own.get(key, 0.0) for key in keys] for own in vectors], dtype=float)
        matrix /= np.abs(matrix).max(axis=0)
        if is_new := np.linalg.matrix_rank(matrix, 1e-3) == len(vectors):
            self._vectors = vectors
        return bool(is_new)


class _Found:
    def __init__(self, stated: Sequence[Equation | Formula]) -> None:
        self.logs: dict[str, str] = {}  # For each logarithm, the column that it is taken of.
        self.forms: list[Equation | Formula] = []
        self.targets: set[str] = set()
        self.copies: set[str] = set()  # The columns that only restate one other.
        self._powers, self._sums = _Span(), _Span()
        for form in stated:
            self.add(form)

    def covers(self, names: set[str]) -> bool:
        return any(set(form.columns) <= names for form in self.forms)

    def add(self, form: Equation | Formula | None, powers: Powers | None = None) -> None:
        """`powers` are given for a ratio, whose text does not show them."""
        if form is None or self.covers(set(form.columns)):
            return
        exponents: dict[Hashable, float] = {f.name: power for f, power in (powers or {}).items()}
        if isinstance(form, Equation) and len(form.terms) == 1:
            exponents = {form.target: -1.0, **dict.fromkeys(form.inputs, 1.0)}
        if exponents and not self._powers.add(exponents):
            return
        if isinstance(form, Equation):
            terms: dict[Hashable, float] = {
                frozenset(t.columns): -t.factor for t in form.terms if t.columns
            }
            if not self._sums.add({**terms, frozenset([form.target]): 1.0}):
                return
            if len(form.inputs) == 1:
                self.copies.add(form.target)
        if form.target in self.logs and self.covers({self.logs.get(n, "") for n in form.columns}):
            return  # A product again, as a sum of logarithms.
        self.forms.append(form)
        self.targets.add(form.target)


def learn_arithmetic(
    sample: Sample,
    features: Sequence[Feature],
    stated: Sequence[Equation | Formula],
    events: EventLog,
) -> list[Equation | Formula]:
    """What follows from the `stated` equations is left out."""
    amounts = [f for f in features if f.is_amount and np.abs(f.values[[0, -1]]).max() < _LARGEST]
    amounts = [feature for feature in amounts if feature.seen >= 10]
    found = _Found(stated)
    for form in dates_apart(features, sample):
        found.add(form)
    if len(amounts) > 1:
        _add_relations(amounts, sample, found, events)
    return [form for form in found.forms if form not in stated]


def _add_relations(
    amounts: Sequence[Feature], sample: Sample, found: _Found, events: EventLog
) -> None:
    with np.errstate(all="ignore"):
        sums = sorted(dict.fromkeys(candidate_sums(amounts)), key=_size)
        _add_sums(
            [terms for terms in sums if _size(terms)[0] == 2][:_MOST_TRIED], amounts, sample, found
        )
        amounts = [feature for feature in amounts if feature.name not in found.copies]
        if found.copies and len(amounts) > 1:
            sums = sorted(dict.fromkeys(candidate_sums(amounts)), key=_size)
        sums = [terms for terms in sums if _size(terms)[0] > 2]
        for form in logarithms(amounts, sample):
            found.add(form)
            found.logs[form.target] = form.inputs[0]
        by_columns = {tuple(powers): powers for powers in candidate_powers(amounts)}
        for columns in sorted(by_columns, key=len)[:_MOST_TRIED]:
            if not found.covers({feature.name for feature in columns}):
                powers = by_columns[columns]
                fitted = _completed(fitted_product(powers, sample, found.targets), sample, amounts)
                is_sum = isinstance(fitted, Equation) and len(fitted.terms) > 1
                found.add(fitted, None if is_sum else powers)
        _add_sums(sums[:_MOST_TRIED], amounts, sample, found)
        for equation in with_a_rate(amounts, sample):
            found.add(None if equation.target in found.targets else equation)
    if max(len(sums), len(by_columns)) > _MOST_TRIED:
        events.note(
            "structure_equations_capped",
            f"Many columns are nearly collinear, and only the {_MOST_TRIED} shortest sums and "
            "products were tried. Declare any other equation under `structure.rules`.",
        )


def _size(terms: Sequence[Term]) -> tuple[int, int]:
    """The number of columns, and then how far to the right the last one stands."""
    features = {feature for term in terms for feature in term}
    return len(features), max(feature.place for feature in features)


def _add_sums(
    candidates: Sequence[Sequence[Term]], amounts: Sequence[Feature], sample: Sample, found: _Found
) -> None:
    for terms in candidates:
        if not found.covers({feature.name for term in terms for feature in term}):
            found.add(_completed(fitted_sum(terms, sample, found.targets), sample, amounts))


def _completed(
    form: Equation | Formula | None, sample: Sample, amounts: Sequence[Feature]
) -> Equation | Formula | None:
    return with_rare_term(form, amounts, sample) if isinstance(form, Equation) else form
