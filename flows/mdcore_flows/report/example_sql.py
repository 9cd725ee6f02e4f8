"""SQL to copy, which pools a mean over the long table by Rubin's rules."""

from collections.abc import Sequence

from mdcore import Term
from mdcore_connectors.databases.base import Database
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Layout


def pooling_sql(long_view: Name, layout: Layout, means: Sequence[Term], db: Database) -> str | None:
    """The SQL for the first filled column among `means`, or None if there is none.

    The variances are written out, because SQLite has no VAR_SAMP.
    """
    filled = [term.term for term in means if term.term in layout.filled and term.fmi is not None]
    if not filled:
        return None
    mark = db.capabilities.name_quote

    def quoted(name: str) -> str:
        return mark + db.stored_name(name).replace(mark, mark * 2) + mark

    table = ".".join(map(quoted, filter(None, (long_view.schema, long_view.name))))
    return f"""\
WITH each_table AS (
  SELECT avg(x) AS q, (avg(x * x) - avg(x) * avg(x)) / (count(x) - 1) AS u
  FROM (SELECT {quoted(layout.imp_column)} AS k, {quoted(filled[0])} * 1e0 AS x
        FROM {table}) AS stacked
  GROUP BY k
)
SELECT avg(q) AS estimate,
       sqrt(avg(u) + (avg(q * q) - avg(q) * avg(q)) * (count(*) + 1) / (count(*) - 1)) AS std_error
FROM each_table"""
