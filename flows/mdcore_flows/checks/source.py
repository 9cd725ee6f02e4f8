"""Rules for the source, before anything is imputed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

import polars as pl

from mdcore import Profile
from mdcore.backend import Counts, Structure, structure_words
from mdcore_flows.checks.gate import Rule, between
from mdcore_flows.job.check_options import EVERY_COLUMN, BrokenRuleOptions, CheckOptions, Kind

_L = TypeVar("_L")
_IS_KIND: dict[Kind, Callable[[pl.DataType], bool]] = {
    "any": lambda dtype: True,
    "number": lambda dtype: dtype.is_numeric(),
    "integer": lambda dtype: dtype.is_integer(),
    "text": lambda dtype: dtype == pl.String,
    "boolean": lambda dtype: dtype == pl.Boolean,
    "date": lambda dtype: dtype == pl.Date,
    "timestamp": lambda dtype: dtype == pl.Datetime,
}


def limits_for(limits: Mapping[str, _L], names: Iterable[str]) -> Iterator[tuple[str, _L]]:
    """Yield each name that has a limit, with that limit: its own, or else the one for `*`."""
    for name in names:
        if (limit := limits.get(name, limits.get(EVERY_COLUMN))) is not None:
            yield name, limit


def source_rules(
    profile: Profile | Counts, schema: Mapping[str, pl.DataType], checks: CheckOptions
) -> Iterator[Rule]:
    rows = profile.rows
    yield between(
        "has_rows", "The source has rows", [rows], 1, None, finding="The source has no rows"
    )
    for name, expected in checks.columns.items():
        kind = "" if expected.value == "any" else f" as {expected.value}"
        found = (
            f"{name} holds {schema[name]} values"
            if name in schema
            else f"The source has no column {name}"
        )
        fits = name in schema and _IS_KIND[expected.value](schema[name])
        yield between(
            "columns",
            f"The source has {name}{kind}",
            [fits],
            1,
            None,
            finding=found,
            column=name,
            severity=expected.severity,
        )
    for key, words, limit in (
        ("min_rows", "at least", checks.min_rows),
        ("max_rows", "at most", checks.max_rows),
    ):
        if limit:
            bounds = (limit.value, None) if key == "min_rows" else (None, limit.value)
            finding = f"The source has {rows:,} rows, and should have {words} {limit.value:,}"
            yield between(
                key,
                f"The source has {words} {limit.value:,} rows",
                [rows],
                *bounds,
                finding=finding,
                severity=limit.severity,
            )
    shares = {column.name: column.missing_share for column in profile.columns if rows}
    for name, most in limits_for(checks.max_missing, shares):
        if shares[name] or name in checks.max_missing:
            yield between(
                "max_missing",
                f"At most {most.value:.1%} of {name} is missing",
                [shares[name]],
                None,
                most.value,
                finding=f"{shares[name]:.1%} of {name} is missing, "
                f"above the limit of {most.value:.1%}",
                column=name,
                severity=most.severity,
            )


def declared_rules(structure: Structure, limit: BrokenRuleOptions) -> Iterator[Rule]:
    """Learned rules are left out: nobody asked for them, and they may have exceptions."""
    if limit.severity == "off":
        return
    allowed = f"At most {100 * limit.value:g}% of the observed rows break"
    for rule in (rule for rule in structure.rules if rule.declared):
        above = f", above the limit of {100 * limit.value:g}%" if limit.value else ""
        unused = ", so no fill follows it" * rule.is_refuted
        yield between(
            "rules",
            f"{allowed if limit.value else 'No observed row breaks'} the rule {rule.text}",
            [rule.broken / max(rule.checked, 1)],
            None,
            limit.value,
            finding=f"{rule.broken:,} of {rule.checked:,} observed rows break the rule "
            f"{rule.text}{above}{unused}",
            severity=limit.severity,
        )


def whole_key_rule(key: Iterable[str], lacking: int) -> Rule:
    named = f"The key ({', '.join(key)})"
    finding = (
        f"{named} is missing in {structure_words.counted(lacking, 'row')}, and `incremental` "
        "needs it in all; choose another, or leave those rows out with `source.where`"
    )
    return between("key_is_known", f"{named} is in every row", [lacking], 0, 0, finding=finding)


def key_rule(key: Iterable[str], repeats: int, is_needed: bool = False) -> Rule:
    named = f"The key ({', '.join(key)})"
    remedy = "remove the repeats" if is_needed else "leave it out"
    finding = f"{named} repeats in {repeats:,} rows; add a column to it, or {remedy}"
    return between("key_is_unique", f"{named} is unique", [repeats], 0, 0, finding=finding)
