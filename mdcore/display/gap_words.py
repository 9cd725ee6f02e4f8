"""What goes with a table's gaps, in rows and shares rather than in test statistics."""

from mdcore.display.sentences import LEVEL, SMALL_EFFECT, share
from mdcore.events import listed
from mdcore.profiling.associations import GapPair
from mdcore.profiling.counts import ColumnCounts, Counts
from mdcore.profiling.summary import ColumnProfile, Profile

# A few rows can agree perfectly by accident.
_FEWEST_ROWS = 10
_STRONG_EFFECT = 0.4
_MOST_SETS, _MOST_PLACES = 3, 6


def most_missing(table: Profile | Counts) -> list[ColumnProfile | ColumnCounts]:
    gappy: list[ColumnProfile | ColumnCounts] = [c for c in table.columns if c.missing]
    return sorted(gappy, key=lambda column: -column.missing)


def findings(profile: Profile) -> list[str]:
    alike: dict[str, list[str]] = {}
    for column in sorted(profile.columns, key=lambda column: -column.missing):
        if where := _where(column):
            alike.setdefault(where, []).append(column.name)
    places = [
        f"{listed(names)} {'are' if names[1:] else 'is'} missing {where}."
        for where, names in alike.items()
    ]
    return [*_together(profile)[:_MOST_SETS], *places[:_MOST_PLACES]]


def difference(profile: Profile) -> str:
    """Little's test without its figures. Empty unless it finds a difference, in enough rows."""
    test = profile.little
    is_clear = test.p_value is not None and test.p_value < LEVEL
    if not is_clear or profile.rows - profile.complete_rows < _FEWEST_ROWS:
        return ""
    size = "slightly " if (test.effect_size or 0) < SMALL_EFFECT else ""
    return f"Rows with gaps differ {size}from the others, so leaving them out could skew a result."


def _together(profile: Profile) -> list[str]:
    """One sentence for each set of columns, since five columns would make ten pairs."""
    sets: list[tuple[GapPair, set[str]]] = []
    for pair in profile.gaps_together:
        if pair.correlation > 0 and pair.rows >= _FEWEST_ROWS:
            own = {pair.first, pair.second}
            met = [found for found in sets if found[1] & own]
            if not met:
                sets.append((pair, own))
                continue
            met[0][1].update(own, *(names for _, names in met[1:]))
            sets = [found for found in sets if found not in met[1:]]
    return [_set_in_words(profile, strongest, names) for strongest, names in sets]


def _set_in_words(profile: Profile, pair: GapPair, names: set[str]) -> str:
    shares = {c.name: c.missing_share for c in profile.columns if c.name in names}
    rarer, commoner = sorted((pair.first, pair.second), key=shares.__getitem__)
    return (
        f"Gaps come together in {listed(shares, 6)}. Where {rarer} is missing, so is {commoner} in "
        f"{pair.overlap:.0%} of the rows, against {share(shares[commoner])} of all rows."
    )


def _where(column: ColumnProfile) -> str:
    found = [p for p in column.predictors if p.effect_size >= SMALL_EFFECT][:3]
    if not found or column.missing < _FEWEST_ROWS:
        return ""
    words = {1: "where {} is high", -1: "where {} is low", None: "for some values of {}"}
    places = ", or ".join(words[p.direction].format(p.column) for p in found)
    how = "far more" if found[0].effect_size >= _STRONG_EFFECT else "more"
    return f"{how} often {places}"
