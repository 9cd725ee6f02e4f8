"""SQL to copy, which pools a mean over the long table by Rubin's rules."""

from collections.abc import Sequence

from mdcore import Term
from mdcore.backend import names_a_date_part
from mdcore_connectors.databases.base import Database
from mdcore_connectors.sql import Name
from mdcore_connectors.storage.layout import Layout


def pooling_sql(long_view: Name, layout: Layout, means: Sequence[Term], db: Database) -> str | None:
    """The SQL for the filled column among `means` that the gaps cost most, or None if none is.

    The variances are written out, because SQLite has no VAR_SAMP.
    """
    filled = {t.term: t.fmi for t in means if t.term in layout.filled and t.fmi is not None}
    if not filled:
        return None
    column = max(filled, key=lambda name: (not names_a_date_part(name), filled[name]))
    mark = db.capabilities.name_quote

    def quoted(name: str) -> str:
        return mark + db.stored_name(name).replace(mark, mark * 2) + mark

    table = ".".join(map(quoted, filter(None, (long_view.schema, long_view.name))))
    return f"""\
WITH each_table AS (
  SELECT avg(x) AS q, (avg(x * x) - avg(x) * avg(x)) / (count(x) - 1) AS u
  FROM (SELECT {quoted(layout.imp_column)} AS k, {quoted(column)} * 1e0 AS x
        FROM {table}) AS stacked
  GROUP BY k
)
SELECT avg(q) AS estimate,
       sqrt(avg(u) + (avg(q * q) - avg(q) * avg(q)) * (count(*) + 1) / (count(*) - 1)) AS std_error
FROM each_table"""
