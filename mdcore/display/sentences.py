"""Results in plain words that claim no more than the tests can show."""

import math
from collections.abc import Sequence

from mdcore.estimation.loglinear_model import FitTest
from mdcore.events import listed
from mdcore.imputation.result import ImputedColumn
from mdcore.pooling.analysis import Pooled
from mdcore.pooling.joint import JointTest
from mdcore.pooling.sensitivity import Tipping, TippingTerm
from mdcore.profiling.complete_rows import BhepTest, QqTest
from mdcore.profiling.counts import Counts
from mdcore.profiling.little import LittleTest
from mdcore.profiling.summary import ColumnProfile, Profile

LEVEL = 0.05
SMALL_EFFECT = 0.1
_PATTERNS = {
    "complete": "Nothing is missing.",
    "univariate": "Only one column has gaps.",
    "multivariate": "One set of columns is always missing together.",
    "monotone": "The pattern is monotone: a row that lacks one column lacks the later ones too.",
    "file_matching": "Some columns are never observed together, so nothing shows how they relate.",
    "general": "Different rows lack different sets of columns.",
}
_MODELS = {
    "series": "predicts from a row's other columns and its neighbours in time",
    "multilevel": "predicts from a row's other columns and the other rows of its entity",
    "two_part": "first predicts whether a cell has the commonest value, and then the amount",
    **dict.fromkeys(("pmm", "matched"), "copies the value of a similar row"),
    **dict.fromkeys(("linear", "bootstrap", "normal"), "predicts by a straight line"),
    "spline": "predicts by a curve",
    **dict.fromkeys(("boosted", "cart", "forest"), "predicts by decision trees"),
    **dict.fromkeys(("logistic", "multinomial", "ordered"), "predicts each value's chance"),
}


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:.{digits}g}"


def p_value(value: float | None) -> str:
    return "–" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def share(value: float | None) -> str:
    return "–" if value is None else "<0.1%" if 0 < value < 0.001 else f"{value:.1%}"


def p_equals(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def cells_missing(table: Profile | Counts) -> str:
    if table.rows == 0:
        return "The table has no rows."
    if not table.missing:
        return f"None of the {table.rows:,} rows has a gap."
    gappy = sum(column.missing > 0 for column in table.columns)
    cells = table.rows * len(table.columns)
    return (
        f"{table.missing:,} of {cells:,} cells are missing ({share(table.missing / cells)}), "
        f"in {gappy:,} of {len(table.columns):,} columns."
    )


def gaps(profile: Profile) -> str:
    complete = f" {profile.complete_rows:,} of {profile.rows:,} rows are complete."
    return cells_missing(profile) + complete * bool(profile.missing)


def gaps_in_changes(profile: Profile) -> str:
    if profile.rows == 0:
        return "No row is new or changed."
    return f"In the new and changed rows: {gaps(profile)}"


def most_missing(columns: Sequence[ColumnProfile]) -> str:
    return f"Most: {', '.join(f'{c.name} ({share(c.missing_share)})' for c in columns[:3])}."


def dropping(profile: Profile) -> str:
    if not profile.missing:
        return "It is complete."
    lost = 1 - profile.complete_rows / profile.rows
    return f"Dropping the rows with gaps would lose {share(lost)} of all rows."


def filled(columns: Sequence[ImputedColumn]) -> str:
    left = [column.name for column in columns if column.missing > column.filled]
    done = f"{sum(column.filled for column in columns):,} cells were filled{deduced(columns)}."
    return f"{done} Gaps stay in {listed(left, 3)}." if left else done


def deduced(columns: Sequence[ImputedColumn]) -> str:
    """Continues a sentence that counts the filled cells."""
    count = sum(column.deduced for column in columns)
    return f", {count:,} of them deduced from rules" if count else ""


def models(columns: Sequence[ImputedColumn]) -> str:
    used = dict.fromkeys(column.model for column in columns)
    alike: dict[str, list[str]] = {}
    for model in used:
        if model in _MODELS:
            alike.setdefault(_MODELS[model], []).append(f"`{model}`")
    return " ".join(f"The model {' or '.join(names)} {does}." for does, names in alike.items())


def fit(test: FitTest) -> str:
    if test.p_value is None:
        return "The model of the categories is saturated, so it assumes nothing about them."
    verdict = "do not contradict" if test.p_value >= LEVEL else "speak against"
    figures = f"G² = {number(test.statistic)}, {test.df:,} df, {p_equals(test.p_value)}"
    return f"The data {verdict} the model of the categories ({test.model}; {figures})."


def pattern(profile: Profile) -> str:
    return _PATTERNS[profile.patterns.kind]


def little(test: LittleTest) -> str:
    if test.p_value is None:
        return f"Little's test has no result ({test.reason})."
    figures = f"χ² = {number(test.statistic)}, {test.df:,} df, {p_equals(test.p_value)}"
    if test.p_value >= LEVEL:
        return (
            f"Little's test finds no sign that the gaps depend on the observed numbers "
            f"({figures}). That does not prove that they are random."
        )
    size = "slightly " if (test.effect_size or 0) < SMALL_EFFECT else ""
    return (
        f"Little's test finds that rows with gaps differ {size}in their observed numbers "
        f"({figures}, effect size {test.effect_size:.2f}), so dropping them could bias results."
    )


def predictors(column: ColumnProfile) -> str:
    words = {1: "higher ", -1: "lower ", None: ""}
    named = (f"{words[p.direction]}{p.column} ({p.effect_size:.2f})" for p in column.predictors[:3])
    return f"Gaps in {column.name} go with {', '.join(named)}."


def bhep(test: BhepTest) -> str:
    if test.p_value is None:
        return f"The BHEP normality test has no result ({test.reason})."
    verdict = "no departure" if test.p_value >= LEVEL else "a departure"
    rows = f"{'a sample of ' if test.sampled else ''}{test.rows:,}"
    if test.basis == "calibrated":
        return (
            f"Allowing for imputation by {test.method}, the BHEP test finds {verdict} from a joint "
            f"normal distribution in {rows} rows ({p_equals(test.p_value)}; taking the fills as "
            f"real would give {p_equals(test.naive_p_value or 0)})."
        )
    rows += " complete rows"
    return (
        f"The BHEP test finds {verdict} from a joint normal distribution in {rows} "
        f"(T = {number(test.statistic)}, {p_equals(test.p_value)}). It assumes that the gaps are "
        "completely random."
    )


def qq(test: QqTest) -> str:
    if test.p_value is None:
        return f"The Q-Q test has no result ({test.reason})."
    verdict = "are in line with" if test.p_value >= LEVEL else "depart from"
    return (
        f"The complete rows' distances from their centre {verdict} those of a normal table "
        f"(D = {number(test.statistic, 3)}, {p_equals(test.p_value)})."
    )


def joint(test: JointTest) -> str:
    return (
        f"{test.method}: F = {number(test.statistic)} on {test.df1} and {number(test.df2, 3)} df, "
        f"{p_equals(test.p_value)}."
    )


def tipping(found: Tipping, term: TippingTerm) -> str:
    spelled = "{:+.3g}" if found.by == "shift" else "×{:.3g}"
    ends = [spelled.format(amount) for amount in (term.below, term.above) if amount is not None]
    start, fills = f"The conclusion on {term.term}", f"the fills of {found.column} are off by"
    if ends:
        return f"{start} changes if {fills} {' or '.join(ends)}."
    low, high = (spelled.format(found.amounts[end]) for end in (0, -1))
    return f"{start} holds even if {fills} {low} or {high}."


def analysis(pooled: Pooled) -> str:
    if pooled.formula:
        return f"{pooled.formula} ({pooled.model.replace('_', ' ')})"
    return f"Column {pooled.model.replace('_', ' ')}s"


def estimate_means(pooled: Pooled) -> str:
    """How to read a term of this analysis."""
    outcome = (pooled.formula or "").partition("~")[0].strip().strip("`")
    step = "when its term rises by 1 and the other terms stay the same"
    levels = any("[T." in term.term for term in pooled.terms)
    step += "; `a[T.b]` compares the rows where a is b with those of its first value" * levels
    return {
        "linear": f"An estimate is the average change in {outcome} {step}.",
        "logistic": f"An estimate is the change in the log of the odds of {outcome} {step}.",
        "poisson": f"An estimate is the change in the log of the mean of {outcome} {step}.",
        "correlation": "A correlation runs from −1 to 1, and 0 is no straight-line relation.",
        "odds_ratio": "An odds ratio of 1 is no relation.",
    }.get(pooled.model, "")
