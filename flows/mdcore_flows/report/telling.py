"""Which of a run's estimates are worth a reader's time. The result keeps them all."""

from dataclasses import replace

from mdcore import Pooled
from mdcore.backend import Structure, names_a_date_part
from mdcore_flows.results.run_result import RunResult

_LEAST_FILLED = 0.001  # As a share of the rows. Fewer fills leave a mean as it was.


def telling_analyses(run: RunResult) -> list[Pooled]:
    """The job's own analyses, and then the column means."""
    found = [*run.analyses[1:], telling_means(run)] if run.analyses else []
    return [pooled for pooled in found if pooled.terms]


def telling_means(run: RunResult) -> Pooled:
    """Only the means that the fills can move, and none of an entity or of a part of a date."""
    structure = run.profile.structure if run.profile else Structure()
    keys = {name for entity in structure.entities for name in entity.columns}
    keys.update(structure.time.columns if structure.time else ())
    telling = {
        column.name
        for column in run.columns
        if column.filled >= max(_LEAST_FILLED * (run.rows or 0), 1)
        and not (column.name in keys or names_a_date_part(column.name))
    }
    means = run.analyses[0]
    return replace(means, terms=tuple(term for term in means.terms if term.term in telling))
