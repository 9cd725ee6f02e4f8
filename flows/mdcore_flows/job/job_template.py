"""A commented job file, written from a table's profile."""

import re
from collections.abc import Sequence
from typing import Any

import yaml

from mdcore import Profile
from mdcore.backend import ColumnProfile, Structure, structure_words
from mdcore_connectors.names import Namer
from mdcore_connectors.url_secrets import url_parts
from mdcore_flows.job.options import SourceOptions

_COLUMN_KEYS = """\
# A column takes: role (number, category, predictor, identifier, keep), model, predictors, exclude,
# min, max, transform, round, levels, missing_values, not_applicable, derive."""
_MORE = """\
# analyses: ["y ~ x + z"]
# checks: {max_missing: {some_column: 0.2}, rules: warn}"""
_STRUCTURE_EXAMPLE = """\
  # time: [some_date]
  # entity: [some_id]
  # rules: ["total = net + tax", "start <= stop", "city -> country"]"""


def _inline(value: Any) -> str:
    """A value as one line of YAML, quoted wherever YAML could take it for another type."""
    is_plain = not isinstance(value, str) or re.fullmatch(r"[A-Za-z_][\w./-]*", value)
    style = None if is_plain else '"'
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    text = yaml.safe_dump([value], default_style=style, width=1e9, allow_unicode=True)
    return text.removeprefix("- ").rstrip("\n")


def _comment(text: str) -> str:
    """It may quote a column's name or a cell, which must not end the line."""
    return "# " + "".join(c if c.isprintable() else " " for c in text)


def _with_references(url: str) -> tuple[str, list[str]]:
    """The URL with an environment variable for each part that may be secret, and their names."""
    text, namer, variables = "", Namer(), []
    parts = url_parts(url)
    if any(part.secret == "url" for part in parts):
        return "${WAREHOUSE_URL}", ["WAREHOUSE_URL"]
    for part in parts:
        if part.secret:
            variables.append(namer.claim("WAREHOUSE_" + re.sub(r"\W", "_", part.secret).upper()))
        text += f"${{{variables[-1]}}}" if part.secret else part.text
    return text, variables


def job_template(
    name: str,
    source: SourceOptions,
    profile: Profile,
    ignored: Sequence[str] = (),
    stamp: str | None = None,
    destination: str | None = None,
) -> str:
    """`stamp` is a column to suggest as `changed_at`."""
    given = source.model_dump(exclude_defaults=True)
    given["url"], variables = _with_references(source.url)
    lines = [
        "# Run this with `mdcore run`. Every key but `source` may be left out.",
        *(_comment(event.message) for event in profile.events if event.code == "profile_sampled"),
        # A job without a name is identified by its source. It then counts as the job that `mdcore
        # impute` ran, and can publish under the same names.
        *[f"name: {_inline(name)}"] * bool(source.query),
        "source:",
        *[f"  # Set {' and '.join(variables)} where the job runs."] * bool(variables),
        *(f"  {key}: {_inline(value)}" for key, value in given.items()),
        *_incremental(source, stamp),
        "impute:",
        "  method: auto",
        "  m: 5  # How many completed tables.",
        "  # by: [some_column]  # Impute within groups.",
        "",
        *_structure(profile.structure, ignored),
        "",
        _COLUMN_KEYS,
        "columns:",
        *(line for column in profile.columns for line in _column(column, profile.structure)),
        "",
        f"destination: {{url: {_inline(destination)}}}"
        if destination
        else "# destination: {schema: analytics, best: true}",
        _MORE,
    ]
    return "\n".join(lines) + "\n"


def _incremental(source: SourceOptions, stamp: str | None) -> list[str]:
    if not source.key:
        return ["# incremental: true  # With a `source.key`, fills stay from night to night."]
    lines = ["incremental: true  # Fill only new and changed rows, and keep the other fills."]
    if stamp and not source.changed_at:
        hint = _comment(f"changed_at: {_inline(stamp)}  # If it changes whenever its row does.")
        lines.insert(0, f"  {hint}")
    return lines


def _structure(structure: Structure, ignored: Sequence[str]) -> list[str]:
    """What was found, as declarations. Learning is off, so that a deleted line stays deleted."""
    evidence, lines = structure_words.evidence, ["structure:"]
    if structure or not structure.learned:
        lines.append("  learn: false  # With true, each run also searches for what is not listed.")
    else:
        lines.append(f"  {_comment(structure_words.nothing_found(structure))}")
    if time := structure.time:
        lines.append(f"  time: {_inline(list(time.columns))}  {_comment(evidence(time))}")
    lines += ["  entity:"] * bool(structure.entities)
    for entity in structure.entities:
        lines.append(f"    - {_inline(list(entity.columns))}  {_comment(evidence(entity))}")
    lines += ["  rules:"] * bool(structure.rules)
    for rule in structure.rules:
        broken = f"{structure_words.broken(rule)} observed rows break it."
        lines += [f"    {_comment(f'{evidence(rule)} {broken}')}", f"    - {_inline(rule.text)}"]
    lines += [f"  ignore: {_inline(list(ignored))}"] * bool(ignored)
    return lines + [_STRUCTURE_EXAMPLE] * (not structure)


def _column(column: ColumnProfile, structure: Structure) -> list[str]:
    gaps = f"{column.missing_share:.1%} missing" if column.missing else "No gaps"
    lines = [
        f"  {_inline(column.name)}:  # {gaps}; it {column.reason}.",
        f"    role: {column.role}",
    ]
    if column.disguised:
        values = _inline([gap.value for gap in column.disguised])
        rows = sum(gap.rows for gap in column.disguised)
        lines.append(f"    # missing_values: {values}  # {rows:,} rows; this may mean missing.")
    for found in (found for found in structure.suggestions if found.column == column.name):
        why = f"It is empty in all {found.rows:,} such rows, but that may be an outage."
        lines.append(f"    # not_applicable: {_inline(found.not_applicable)}  # {why}")
    return lines
