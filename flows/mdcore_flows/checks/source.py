"""Checks on the snapshot, before anything is imputed."""

import numpy as np
import polars as pl

from mdcore.table.columns import Table
from mdcore.table.ordering import dense_ranks
from mdcore_flows.checks.gate import Check, Rule, validate
from mdcore_flows.job import Job


def check_source(table: Table, job: Job) -> list[Check]:
    # Positional names, since Great Expectations gives meaning to some characters in a name.
    data = {"row": np.arange(table.rows)}
    rules = [
        Rule(
            "has_rows",
            "The source has rows",
            "ExpectTableRowCountToBeBetween",
            {"min_value": 1},
            "The source has no rows",
        )
    ]
    if table.rows == 0:  # Most expectations would pass on an empty table.
        return validate(pl.DataFrame(data), rules)
    if key := job.source.key:
        data["key"] = dense_ranks(table.frame, key, "`source.key`")
        rules.append(
            Rule(
                "key_is_unique",
                f"The key ({', '.join(key)}) is unique",
                "ExpectColumnValuesToBeUnique",
                {"column": "key"},
                f"The key ({', '.join(key)}) repeats; add a column to it, or leave it out",
            )
        )
    for position, (name, limit) in enumerate(job.checks.max_missing.items()):
        missing = table.columns[name].missing
        data[f"missing_{position}"] = missing.astype(np.int8)
        rules.append(
            Rule(
                "max_missing",
                f"At most {limit.value:.1%} of {name} is missing",
                "ExpectColumnMeanToBeBetween",
                {"column": f"missing_{position}", "max_value": limit.value},
                f"{missing.mean():.1%} of {name} is missing, above the limit of {limit.value:.1%}",
                name,
                limit.severity,
            )
        )
    return validate(pl.DataFrame(data), rules)
