"""Running one analysis on every completed table, and pooling the results."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdcore.displayable import Displayable
from mdcore.errors import InputError, require_columns
from mdcore.events import Event, EventLog
from mdcore.options import AnalysisOptions
from mdcore.pooling.cluster_keys import Clustering, Clusters, find_clusters
from mdcore.pooling.clustered_errors import with_clustered_errors
from mdcore.pooling.congeniality import warn_if_uncongenial
from mdcore.pooling.dependence_check import MOST_TERMS_CHECKED, warn_if_dependent
from mdcore.pooling.estimators import Fit
from mdcore.pooling.formula import Formula, listed_columns
from mdcore.pooling.joint import JointTest
from mdcore.pooling.regressions import compare, regress
from mdcore.pooling.rubin import Term, pool_term
from mdcore.pooling.sensitivity import Tipping, tipping_points
from mdcore.pooling.summaries import suitable, summarise
from mdcore.pooling.versions import Completed, Estimated, Versions

# The models that are not regressions, each with the way back from the scale that it is pooled on.
_SUMMARIES: dict[str | None, Callable[[float], float]] = {
    "mean": float,
    "proportion": lambda share: min(max(share, 0.0), 1.0),
    "correlation": math.tanh,
    "odds_ratio": lambda log: math.exp(min(log, 700)),
}


@dataclass(frozen=True)
class Pooled(Displayable):
    """One analysis combined over m completed tables, as `pool` returns it.

    Index it by a term's name, or print it as a table. Correlations and odds ratios are pooled on
    other scales, as Fisher's z and as logarithms. Their estimates and intervals are converted
    back, but their standard errors and variances stay on those scales.

    Attributes:
        model: The analysis that was run, such as `"mean"` or `"linear"`.
        formula: The formula that was given, or None.
        m: How many completed tables were pooled.
        confidence: The level of the intervals, such as 0.95.
        terms: A `Term` for each mean, proportion, pair or coefficient.
        events: Warnings, such as that rows were left out or that m is 1.
        tests: With `against`, three tests (D1, D2 and D3) of whether the terms that it lacks
            matter. With `cluster` there is no D3. Otherwise empty.
        tipping: With `tipping`, how far that column's fills must move, `below` and `above`,
            before each of its `terms` changes its conclusion. A conclusion is whether the
            interval lies below 0, holds it or lies above it. For an odds ratio, read 1 for 0.
            Otherwise None.
        clustering: With `cluster`, an entry for each key that the errors allow for: its
            `columns`, its `kind` (`"entity"` or `"time"`), and the `count` of clusters or time
            points. Otherwise empty.

    Example:
        >>> import mdcore
        >>> orders = {
        ...     "item": ["pen", "pen", "pen", "book"],
        ...     "price": [2, 2, None, 30],
        ... }
        >>> pooled = mdcore.pool(mdcore.impute(orders, "hotdeck"), "item", model="proportion")
        >>> isinstance(pooled, mdcore.Pooled)
        True
        >>> [term.term for term in pooled.terms]
        ['item[book]', 'item[pen]']
        >>> pooled["item[pen]"].estimate
        0.75
    """

    _section = "pooled"

    model: str
    formula: str | None
    m: int
    confidence: float
    terms: tuple[Term, ...]
    events: tuple[Event, ...]
    tests: tuple[JointTest, ...] = ()
    tipping: Tipping | None = None
    clustering: tuple[Clustering, ...] = ()

    def __getitem__(self, term: str) -> Term:
        """The term with this name. Raises `KeyError` if there is none."""
        return {pooled.term: pooled for pooled in self.terms}[term]


def no_effect(model: str) -> float:
    """The value that a term's interval is compared with: 1 for a ratio, and otherwise 0."""
    # Every model is pooled on a scale where it is 0.
    return _SUMMARIES.get(model, float)(0.0)


def check_analysis(analysis: AnalysisOptions, names: Sequence[str]) -> None:
    """Raise for the mistakes that the column names alone reveal, before any work is done."""
    require_columns(filter(None, [analysis.tipping]), names, "`tipping`")
    require_columns(analysis.cluster, names, "`cluster`")
    for text in filter(None, [analysis.formula, analysis.against]):
        (listed_columns if analysis.model in _SUMMARIES else Formula)(text, names)


def pool_completed(completed: Completed, analysis: AnalysisOptions) -> Pooled:
    imputed, table = completed.imputed, completed.table
    check_analysis(analysis, list(table.columns))
    events = EventLog()
    if imputed.m == 1:
        events.warn(
            "single_imputation",
            "With one imputation the standard errors are too small. Impute with m of 5 or more.",
        )
    is_summary = analysis.model in _SUMMARIES or analysis.formula is None
    if is_summary and (analysis.against or analysis.model not in (None, *_SUMMARIES)):
        raise InputError("A regression, and so `against`, needs a formula such as y ~ x + z.")
    run = _summary if is_summary else _regression
    clusters = find_clusters(completed, analysis.cluster, events)
    pooled, estimates = run(completed, analysis, clusters, events)
    if not clusters:
        warn_if_dependent(completed, estimates, events)
    if analysis.tipping:
        plain = analysis.model_copy(update={"against": None, "model": pooled.model})
        tipping = tipping_points(
            completed,
            analysis.tipping,
            analysis.tipping_by,
            lambda moved: run(moved, plain, clusters, EventLog())[0].terms,
            no_effect(pooled.model),
        )
        pooled = replace(pooled, tipping=tipping)
    clustering = tuple(own.reported for own in clusters)
    return replace(pooled, events=events.freeze(), clustering=clustering)


def _summary(
    completed: Completed, analysis: AnalysisOptions, clusters: Sequence[Clusters], events: EventLog
) -> tuple[Pooled, list[Estimated]]:
    imputed, table = completed.imputed, completed.table
    model = analysis.model or "mean"
    left, right = [], [column for column in table.columns.values() if suitable(model, column)]
    if analysis.formula:
        sides = listed_columns(analysis.formula, list(table.columns))
        left, right = ([table.columns[name] for name in side] for side in sides)
    if model in ("correlation", "odds_ratio"):
        warn_if_uncongenial(imputed, [*left, *right], (), events)
    terms, first = [], []
    for own in with_clustered_errors(summarise(model, completed, left, right), clusters, events):
        (term,) = pool_fits(own.names, own.fits, analysis.confidence)
        terms.append(_on_own_scale(term, _SUMMARIES[model]))
        if len(terms) <= MOST_TERMS_CHECKED:
            first.append(own)
    return Pooled(model, analysis.formula, imputed.m, analysis.confidence, tuple(terms), ()), first


def _on_own_scale(term: Term, back: Callable[[float], float]) -> Term:
    """Convert the estimates and intervals back from the scale on which they were pooled."""
    keys = ("estimate", "low", "high", "complete_case", "complete_case_low", "complete_case_high")
    changes: dict[str, Any] = {k: back(v) for k in keys if (v := getattr(term, k)) is not None}
    return replace(term, **changes)


def _regression(
    completed: Completed, analysis: AnalysisOptions, clusters: Sequence[Clusters], events: EventLog
) -> tuple[Pooled, list[Estimated]]:
    imputed, table = completed.imputed, completed.table
    formula = Formula(analysis.formula or "", list(table.columns))
    versions = Versions(completed, [table.columns[name] for name in formula.columns])
    regression = regress(formula, versions, analysis.model)  # type: ignore[arg-type]
    if left_out := completed.rows - regression.rows:
        events.warn(
            "rows_left_out",
            f"{left_out:,} rows are left out of {formula.text!r}, because a column in it has "
            "gaps that were not filled, or does not apply.",
        )
    warn_if_uncongenial(imputed, versions.columns, formula.interactions, events)
    (estimated,) = with_clustered_errors([regression.estimated], clusters, events)
    terms = pool_fits(estimated.names, estimated.fits, analysis.confidence)
    pooled = Pooled(regression.family, formula.text, imputed.m, analysis.confidence, terms, ())
    if analysis.against:
        smaller = Formula(analysis.against, list(table.columns))
        tests = compare(regression, smaller, estimated.fits if clusters else None)
        pooled = replace(pooled, tests=tests)
        if clusters:
            events.note(
                "no_likelihood_ratio",
                "D3 is left out, since a likelihood ratio takes the rows to be independent.",
            )
    return pooled, [estimated]


def pool_fits(names: Sequence[str], fits: Sequence[Fit], confidence: float) -> tuple[Term, ...]:
    """Pool each term. `fits` has one for each completed table, then one for the complete cases."""
    estimates = np.array([fit.estimates for fit in fits])
    variances = np.array([fit.covariance.diagonal() for fit in fits])
    dfs, terms = np.array([fit.dfs for fit in fits], dtype=float), []
    for j, name in enumerate(names):
        df, own_df = float(dfs[:-1, j].min()), float(dfs[-1, j])
        alone = pool_term(name, estimates[-1:, j], variances[-1:, j], own_df, confidence)
        terms.append(
            replace(
                pool_term(name, estimates[:-1, j], variances[:-1, j], df, confidence),
                complete_case=alone.estimate,
                complete_case_low=alone.low,
                complete_case_high=alone.high,
            )
        )
    return tuple(terms)
