"""How a profile differs from the job's earlier ones.

A change must be larger than chance and than the job's own ups and downs, and also large enough to
matter, or a big table would alert every night.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from mdcore.backend import listed
from mdcore_flows.checks.gate import Rule, between
from mdcore_flows.job.check_options import DriftOptions

Document = Mapping[str, Any]  # A profile, as the ledger keeps it.
Change = tuple[str | None, str]  # A column, and what changed.
# How the names start of the checks whose findings a user can accept as the new normal.
DRIFT_CHECKS = ("drift_", "period_")
_DEVIATIONS = 5
_SMALLEST_EFFECT = 0.2  # Cohen's h, as from 0% to 1%, or from 10% to 17%.
_COMMON_PATTERN = 0.05
_NEW_DEPENDENCE = 0.2
_MOST_LISTED = 20
_FEWEST_CHANGED_ROWS = 30


@dataclass(frozen=True)
class EarlierRuns:
    good: Sequence[Document]
    same_weekday: Sequence[Document] = ()
    # For each calendar, the last runs on days like this one. None for one that excuses nothing.
    like_days: Sequence[Sequence[Document | None]] = ()


def _has_risen(share: float, rows: int, before: Sequence[float], rows_before: int) -> bool:
    """Whether a share is higher than in all earlier runs, by more than noise and enough to matter.

    Shares are compared on the arcsine scale, where the chance variation of any share is 1/√rows.
    """
    now, *earlier = (2 * math.asin(math.sqrt(value)) for value in (share, *before))
    centre = median(earlier)
    usual = 1.4826 * median(abs(value - centre) for value in earlier)
    noise = max(usual, math.sqrt(1 / rows + 1 / rows_before))
    return now > max(earlier) and now - centre > max(_SMALLEST_EFFECT, _DEVIATIONS * noise)


def _columns(
    now: Document, history: Sequence[Document]
) -> Iterator[tuple[Document, list[Document]]]:
    """Each column that has a history, with that history."""
    earlier = [{column["name"]: column for column in run["columns"]} for run in history]
    for column in now["columns"]:
        if before := [run[column["name"]] for run in earlier if column["name"] in run]:
            yield column, before


def _missing_share(now: Document, history: Sequence[Document]) -> Iterator[Change]:
    for column, before in _columns(now, history):
        name = column["name"]
        share = column["missing_share"]
        shares = [c["missing_share"] for c in before]
        if _has_risen(share, now["rows"], shares, sum(run["rows"] for run in history)):
            yield name, f"{name} is {share:.1%} missing, up from a usual {median(shares):.1%}"


def table_rows(profile: Document) -> int:
    """An incremental run profiles only the rows that changed, and adds this count."""
    return int(profile.get("table_rows", profile["rows"]))


def _shows_shares(profile: Document) -> bool:
    return bool(profile["rows"] >= min(_FEWEST_CHANGED_ROWS, max(table_rows(profile), 1)))


def _row_count(now: Document, history: Sequence[Document]) -> Iterator[Change]:
    rows, counts = table_rows(now), list(map(table_rows, history))
    if rows < min(min(counts) / 2, min(counts) - _DEVIATIONS * math.sqrt(min(counts))):
        yield None, f"The source has {rows:,} rows, down from a usual {median(counts):,.0f}"


def _pattern_rows(profile: Document) -> int:
    """`monitor: counts` may count the patterns of the newest rows only."""
    return int(profile["patterns"].get("rows", profile["rows"]))


def _pattern(now: Document, history: Sequence[Document]) -> Iterator[Change]:
    def share_in(run: Document, missing: Sequence[str]) -> float:
        common = run["patterns"]["most_common"]
        unlisted = common[-1]["rows"] if run["patterns"]["count"] > len(common) else 0
        rows = next((p["rows"] for p in common if set(p["missing"]) == set(missing)), unlisted)
        return float(rows / _pattern_rows(run))

    known = {column["name"] for column, _ in _columns(now, history)}
    known -= {name for name, _ in _missing_share(now, history)}  # Those are reported already.
    for pattern in now["patterns"]["most_common"]:
        missing, share = pattern["missing"], pattern["rows"] / _pattern_rows(now)
        if missing and known >= set(missing) and share >= _COMMON_PATTERN:
            before = [share_in(run, missing) for run in history]
            if median(before) < share / 3 and _has_risen(
                share, _pattern_rows(now), before, sum(map(_pattern_rows, history))
            ):
                yield (
                    missing[0],
                    f"{share:.1%} of the rows lack just {listed(missing)}, "
                    f"up from a usual {median(before):.1%}",
                )


def _disguised(now: Document, history: Sequence[Document]) -> Iterator[Change]:
    for column, before in _columns(now, history):
        known = {gap["value"] for earlier in before for gap in earlier["disguised"]}
        rows = sum(gap["rows"] for gap in column["disguised"] if gap["value"] not in known)
        if rows >= max(3, now["rows"] / 1000):
            yield (
                column["name"],
                f"{column['name']} has a new value that may mean missing, "
                f"in {rows / now['rows']:.1%} of the rows",
            )


def _dependence(now: Document, history: Sequence[Document]) -> Iterator[Change]:
    known = {column["name"] for column, _ in _columns(now, history)}
    for column, before in _columns(now, history):
        for predictor in column["predictors"] if any(c["missing"] for c in before) else ():
            other, effect = predictor["column"], predictor["effect_size"]
            earlier = [
                p["effect_size"] for c in before for p in c["predictors"] if p["column"] == other
            ]
            was = max(earlier, default=0.0)
            if other in known and effect - was > max(
                _NEW_DEPENDENCE, _DEVIATIONS / math.sqrt(now["rows"])
            ):
                yield (
                    column["name"],
                    f"The gaps of {column['name']} now depend on {other}: "
                    f"an effect size of {effect:.2f}, up from {was:.2f}",
                )


_KINDS: dict[str, tuple[Callable[[Document, Sequence[Document]], Iterator[Change]], str]] = {
    "missing_share": (_missing_share, "No column's missing share has jumped"),
    "row_count": (_row_count, "The row count has not collapsed"),
    "pattern": (_pattern, "No new pattern of gaps has appeared"),
    "disguised": (_disguised, "No new disguised gap has appeared"),
    "dependence": (_dependence, "No gaps have started to depend on another column"),
}


def _can_show(kind: str, profile: Document, now: Document) -> bool:
    """Whether a profile has what is needed to compare it with the present one."""
    if kind == "row_count":
        return True
    is_full, is_full_now = "little" in profile, "little" in now  # Or else it has only counts.
    if kind == "pattern":
        has_figures = is_full == is_full_now and profile["patterns"] and _pattern_rows(profile)
    else:
        has_figures = is_full or kind == "missing_share"
    return bool(has_figures) and _shows_shares(profile)


def _changes(kind: str, now: Document, earlier: EarlierRuns) -> list[Change] | None:
    """None if there is nothing to compare."""
    find = _KINDS[kind][0]
    good, same_weekday = (
        [run for run in runs if _can_show(kind, run, now)]
        for runs in (earlier.good, earlier.same_weekday)
    )
    if not (good and _can_show(kind, now, now)):
        return None
    changes = list(find(now, good))
    # Once weekends count as good runs, they would hide a weekday that has shrunk to their size.
    if len(same_weekday) >= (2 if kind == "row_count" else 4):
        known = {column for column, _ in changes}
        changes += [change for change in find(now, same_weekday) if change[0] not in known]
    for runs in earlier.like_days if changes else ():
        usable = [run for run in runs if run and _can_show(kind, run, now)]
        differing = [{column for column, _ in find(now, [run])} for run in usable]
        # A change is no news if most of those days were like this one.
        changes = [c for c in changes if 2 * sum(c[0] not in d for d in differing) <= len(runs)]
    return changes[:_MOST_LISTED]


def drift_rules(now: Document, earlier: EarlierRuns, options: DriftOptions) -> Iterator[Rule]:
    for kind, (_, statement) in _KINDS.items() if table_rows(now) else ():
        severity = getattr(options, kind)
        if severity == "off" or (changes := _changes(kind, now, earlier)) is None:
            continue
        if not changes:
            yield between(f"drift_{kind}", statement, [0], 0, 0, severity=severity)
        for column, finding in changes:
            about = f"{statement} ({column})" if column else statement
            yield between(
                f"drift_{kind}", about, [1], 0, 0, finding=finding, column=column, severity=severity
            )
