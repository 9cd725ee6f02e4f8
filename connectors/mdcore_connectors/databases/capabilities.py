"""The ways in which databases differ that the shared code must know of."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Capabilities:
    text_type: str
    word_type: str = "VARCHAR(32)"  # For a run's id and other short text.
    has_schemas: bool = True  # If not, the runs' tables stand beside the stable names.
    has_catalogs: bool = False  # Whether a source may be named as catalog.schema.table.
    has_transactions: bool = True
    # For a database that cannot replace several views at once, or drops their grants if it does.
    publishes_by_pointer: bool = False
    correlates_freely: bool = True  # Whether a subquery may use outer columns in any expression.
    longest_statement: int = 990_000  # In bytes, where values are written into the text.
    ignores_case: bool = False  # Whether table names ignore letter case.
    ignores_column_case: bool = True
    compares_exactly: bool = True  # Whether `Database.exact` is known to tell any two values apart.
    reads_cheaply: bool = False  # Whether reading rows back is quicker than comparing them in SQL.
    holds_dates: bool = True  # If not, a date is text.
    holds_nan: bool = True
    equates_nan: bool = False  # Whether NaN = 'NaN', which is the quickest test for it.
    holds_nested: bool = False
    holds_zones: bool = True
    most_columns: int = 100_000  # The most columns that a view can have.
    whole_division: str = "/"
    name_quote: str = '"'
    # Whether joins and ranges on the row number are slow without an index.
    needs_indexes: bool = True
    tracks_dependents: bool = False  # Refuses by itself to break a user's view.
    locks_its_file: bool = False  # Keeps other processes out while it is open.
