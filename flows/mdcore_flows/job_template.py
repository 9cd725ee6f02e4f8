"""A commented job file, written from a table's profile."""

import re
from typing import Any

import yaml

from mdcore.profiling.summary import ColumnProfile, Profile
from mdcore_connectors.redaction import MASK, mask_urls
from mdcore_flows.job import SourceOptions

_COLUMN_KEYS = """\
# A column takes: role (number, category, predictor, identifier, keep), model, predictors, exclude,
# min, max, transform, round, levels, missing_values, not_applicable, derive."""
_MORE = """\
# destination: {schema: analytics, layout: tables}
# analyses: ["y ~ x + z"]
# checks: {max_missing: {some_column: 0.2}}"""


def _inline(value: Any) -> str:
    """On one line, and quoted wherever YAML could take it for something else."""
    is_plain = not isinstance(value, str) or re.fullmatch(r"[A-Za-z_][\w./-]*", value)
    style = None if is_plain else '"'
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    text = yaml.safe_dump([value], default_style=style, width=1e9, allow_unicode=True)
    return text.removeprefix("- ").rstrip("\n")


def job_template(name: str, source: SourceOptions, profile: Profile) -> str:
    given = source.model_dump(exclude_defaults=True)
    given["url"] = mask_urls(source.url).replace(MASK, "${WAREHOUSE_PASSWORD}")
    lines = [
        "# Run this with `mdcore run`. Every key but `source` may be left out.",
        # Unnamed, it is the job that `mdcore impute` ran on this source, and keeps its tables.
        *[f"name: {_inline(name)}"] * bool(source.query),
        "source:",
        *(f"  {key}: {_inline(value)}" for key, value in given.items()),
        "impute:",
        "  method: auto",
        "  m: 5  # How many completed tables.",
        "  # by: [some_column]  # Impute within groups.",
        "",
        _COLUMN_KEYS,
        "columns:",
        *(line for column in profile.columns for line in _column(column)),
        "",
        _MORE,
    ]
    return "\n".join(lines) + "\n"


def _column(column: ColumnProfile) -> list[str]:
    gaps = f"{column.missing_share:.1%} missing" if column.missing else "No gaps"
    lines = [
        f"  {_inline(column.name)}:  # {gaps}; it {column.reason}.",
        f"    role: {column.role}",
    ]
    if column.disguised:
        values = _inline([gap.value for gap in column.disguised])
        rows = sum(gap.rows for gap in column.disguised)
        lines.append(f"    # missing_values: {values}  # {rows:,} rows; this may mean missing.")
    return lines
