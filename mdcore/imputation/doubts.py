"""Reasons to doubt the intervals on the user's own table. Each gets one plain sentence."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdcore.data.design import Design
from mdcore.data.variables import Variable
from mdcore.events import EventLog
from mdcore.imputation.holdout.propensity import Propensity, predictors_of
from mdcore.imputation.method_choice import Trial
from mdcore.imputation.request import incomplete
from mdcore.numeric.arrays import Bools, Floats, Ints, evenly_spaced

_SCREENED_ROWS = 5000
_MOST_COLUMNS = 60
_FEWEST_GAPS = 10
_SHARE = 0.15  # Of a column's gaps.
_SHARE_OF_ROWS = 0.01  # Fewer fills could hardly move an interval.
_RELATED = 0.2  # A correlation.
_GAPS_A_DONOR = 30  # Among rows that are alike, this many is little overlap.
_FEWEST_DONORS = 30


def warn_of_little_overlap(
    variables: Sequence[Variable], wanted: Mapping[str, Bools], events: EventLog
) -> None:
    """For the gappiest columns. `wanted` marks the real gaps, without those that do not apply."""
    rows = evenly_spaced(len(variables[0].values), _SCREENED_ROWS)
    design = Design([variable.holding(variable.values[rows]) for variable in variables])
    numbers = [variable for variable in design.variables if not variable.is_category]
    matrix, cells = design.matrix(gap=0.0), np.array([own.values for own in numbers]).T
    places = {name: np.flatnonzero(own[rows]) for name, own in wanted.items()}
    targets = [variable for variable in design.variables if variable.name in places]
    for target in sorted(targets, key=lambda own: -len(places[own.name]))[:_MOST_COLUMNS]:
        name, gaps = target.name, len(own := places[target.name])
        enough = max(_SHARE * gaps, _SHARE_OF_ROWS * len(rows), _FEWEST_GAPS)
        if gaps < enough or len(target.observed) < 3:
            continue
        beyond = _beyond_the_donors(target, own, numbers, cells) if numbers else np.zeros(1)
        if beyond.max() >= enough:
            events.warn(
                "beyond_donors",
                f"About {beyond.max() / gaps:.0%} of the gaps of {name} lie outside the range of "
                f"{numbers[beyond.argmax()].name} in the rows that observe it, so their fills "
                "carry on a trend that no row can confirm, and intervals may be too narrow.",
                name,
            )
        elif (
            lonely := _with_few_alike(target, own, predictors_of(target, design, matrix))
        ) >= enough:
            events.warn(
                "little_overlap",
                f"About {lonely / gaps:.0%} of the gaps of {name} are in rows unlike nearly all "
                "that observe it, so intervals that involve it may be too narrow.",
                name,
            )


def _beyond_the_donors(
    target: Variable, places: Ints, numbers: Sequence[Variable], cells: Floats
) -> Floats:
    """For each number that predicts the target, how many gaps lie outside its range."""
    seen, gaps = cells[target.observed], cells[places]
    low, high = np.fmin.reduce(seen), np.fmax.reduce(seen)
    counts = ((gaps < low) | (gaps > high)).sum(axis=0) - 4 * len(gaps) / len(seen)
    own = np.column_stack(target.features(target.values[target.observed]))
    for j in np.flatnonzero(counts >= _FEWEST_GAPS).tolist():
        known = ~np.isnan(seen[:, j])
        first, second = (x[known] - x[known].mean(axis=0) for x in (seen[:, j], own))
        lengths = np.linalg.norm(first) * np.linalg.norm(second, axis=0)
        is_related = (np.abs(first @ second) > _RELATED * lengths).any()
        counts[j] *= is_related and target.may_use(numbers[j])
    return np.asarray(counts)


def _with_few_alike(target: Variable, places: Ints, rows: Floats) -> int:
    seen, gaps = rows[target.observed], rows[places]
    if (found := Propensity.learnt(seen, gaps)) is None:
        return 0
    return int(np.count_nonzero(found.likeness(gaps) * len(gaps) / len(seen) > _GAPS_A_DONOR))


def warn_of_poor_fits(trial: Trial, events: EventLog) -> None:
    for name in trial.candidates[trial.chosen].poorly_fitted:
        events.warn(
            "poor_trial",
            f"When known cells of {name} were hidden and filled as a test, the fills missed them "
            "to one side or by more than expected. Intervals that involve it may be too narrow.",
            name,
        )


def warn_of_few_donors(variables: Sequence[Variable], events: EventLog) -> None:
    """For the rows of one partition."""
    for variable in incomplete(variables):
        if (
            variable.is_drawn
            and not variable.is_category
            and len(variable.observed) < _FEWEST_DONORS
        ):
            events.warn(
                "few_donors",
                f"A batch has fewer than {_FEWEST_DONORS} rows that observe {variable.name}, so "
                "intervals that involve it may be too narrow until you raise `batch_rows`.",
                variable.name,
            )
