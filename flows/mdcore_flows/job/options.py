"""The job: every key of a job file, declared once. The flags are made from these models."""

from pathlib import PurePath
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    ByteSize,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from mdcore import AnalysisOptions, ColumnOptions, ImputeOptions, StructureOptions
from mdcore.backend import Names, OneOrMore, Options
from mdcore_flows.job.check_options import CheckOptions

Occasion = Literal["failed", "rejected", "warning", "drift", "recovered"]
Refresh = Literal["audit", "refit", "redraw"]


class SourceOptions(Options):
    url: str = Field(
        min_length=1,
        repr=False,
        description="A SQLAlchemy URL, a .duckdb or .sqlite file, a data file, a folder or glob of "
        "Parquet files, a Delta or Iceberg table, or an s3:// URL. It may hold "
        "${ENV_VAR} or ${secret:prefect-block}.",
    )
    table: str | None = Field(
        None, description="A table or view, as name, schema.name or catalog.schema.name."
    )
    tables: Names = Field(
        [], description="Several tables, each with a run of its own: names, or patterns as sales.*."
    )
    query: str | None = Field(None, description="A SELECT statement, in place of a table.")
    columns: Names | None = Field(None, min_length=1, description="Read only these columns.")
    where: str | None = Field(None, description="Read only the rows that meet this SQL condition.")
    key: Names = Field(
        [], description="Columns that tell rows apart; fills then do not depend on row order."
    )
    changed_at: str | None = Field(
        None,
        description="For `incremental`: a column whose time or number changes whenever its row "
        "does. Other rows are then not compared.",
    )
    count: str | None = Field(
        None, description="A frequency table's count column. The result has a row for each unit."
    )
    encoding: str | None = Field(None, description="Files: such as utf-8 or cp1252.")
    delimiter: str | None = Field(
        None, description="Files: the character between cells, or tab, space or whitespace."
    )
    decimal: Literal[".", ","] | None = Field(None, description="Files: the decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="Files: how to read 03/04/2025 or 03-04-25."
    )
    earliest_year: int | None = Field(
        None,
        ge=1000,
        le=9900,
        description="Files: two-digit years fall in the hundred years that start with this one.",
    )
    header_row: int | None = Field(None, ge=1, description="Files: the header's line, from 1.")
    no_header: bool = Field(
        False, description="Files: the first row is data; the columns are column_1 and so on."
    )
    skip_rows: int | None = Field(
        None, ge=0, description="Files: how many lines to skip at the top, before the table."
    )
    skip_rows_after_header: int | None = Field(
        None, ge=0, description="Files: how many rows under the header to skip, such as units."
    )
    skip_footer: int | None = Field(
        None, ge=0, description="Files: how many last rows to skip, such as totals; 0 keeps all."
    )
    sheet: str | None = Field(
        None, description="Files: the name of the sheet or JSON list, or an HTML table's number."
    )
    member: str | None = Field(None, description="Files: the file to read in a zip archive.")
    missing_values: Names = Field([], description="Files: cell texts to read as empty, anywhere.")
    text_columns: Names = Field([], description="Files: columns to read as text, not to parse.")
    keep_blank_rows: bool = Field(
        False, description="Files: a row of empty cells is a record, not decoration."
    )
    keep_index: bool = Field(
        False, description="Files: keep the row numbers that pandas wrote into Parquet or Arrow."
    )

    short_key = "url"

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if sum(map(bool, (self.table, self.tables, self.query))) > 1:
            raise ValueError("give only one of `table`, `tables` and `query`.")
        if self.count and self.key:
            raise ValueError("a frequency table's units have no key; give `count` or `key`.")
        return self


class DestinationOptions(Options):
    url: str | None = Field(
        None,
        repr=False,
        description="A database, a folder or object storage. Default: the source's database, or "
        "mdcore.duckdb for a data file or a lake.",
    )
    # `schema` is a method of every pydantic model.
    schema_: str | None = Field(
        None,
        alias="schema",
        description="The schema of the published views. Default: the database's.",
    )
    name: str | None = Field(
        None,
        min_length=1,
        description="How the published names start: orders gives orders_imp_1. Default: the "
        "table's name, or the file's without its suffix.",
    )
    layout: Literal["tables", "compact"] = Field(
        "tables", description="m physical tables, or m views over one snapshot and the fills."
    )
    format: Literal["parquet", "csv", "spreadsheet", "parquet_manifest", "delta"] = Field(
        "parquet",
        description="For a folder or object storage. spreadsheet is CSV in which formula-like text "
        "is escaped. parquet_manifest and delta publish a run in one commit, as parquet does on "
        "object storage.",
    )
    best: bool = Field(
        False,
        description="Also publish <name>_imp_best, with one best value for each gap. It is for "
        "display and prediction, not for inference.",
    )
    lock_wait: float = Field(
        30, ge=0, description="Seconds to wait for another run, a locked file or a long reader."
    )


class StateOptions(Options):
    """Where the ledger and the locks are kept."""

    url: str | None = Field(
        None,
        min_length=1,
        repr=False,
        description="A database for the ledger and the locks, and for the working tables of a "
        "folder or a lake. Default: the destination.",
    )
    schema_: str | None = Field(
        None, alias="schema", description="The ledger's schema there. Default: the database's."
    )
    lease: float = Field(
        120,
        ge=1,
        description="Where the database has no locks: seconds until a killed run's lock expires.",
    )

    short_key = "url"

    @model_validator(mode="after")
    def _schema_has_a_database(self) -> Self:
        if self.schema_ and not self.url:
            raise ValueError("`schema` needs `url`, which may be the destination's own.")
        return self


class RetentionOptions(Options):
    good_runs: int = Field(3, ge=1, description="How many published runs keep their tables.")
    failed_runs: int = Field(1, ge=0, description="How many failed or rejected runs keep theirs.")
    monitor_reports: int = Field(
        10, ge=1, description="How many reports a monitor keeps. Other jobs' go with their tables."
    )


class AlertOptions(Options):
    """Where to send alerts, and which."""

    url: str = Field(
        min_length=1,
        repr=False,
        description="An Apprise URL, best as ${ENV_VAR} or ${secret:block}.",
    )
    when: OneOrMore[Occasion] = Field(
        ["failed", "rejected", "warning", "recovered"],
        description="failed: an error. rejected, warning: a check of that severity. drift: a "
        "drift check of either. recovered: the end of one of those.",
    )

    short_key = "url"


class ScheduleOptions(Options):
    """When the job runs."""

    cron: str = Field(description="Such as 0 5 * * *.")
    timezone: str = Field("UTC", description="Such as Europe/Berlin.")

    short_key = "cron"

    @model_validator(mode="after")
    def _is_a_schedule(self) -> Self:
        if len(self.cron.split()) not in (5, 6) and not self.cron.startswith("@"):
            raise ValueError('a cron line has five fields, as in "0 5 * * *".')
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError("the time zone is unknown; write it as Europe/Berlin.") from None
        return self


class LineageOptions(Options):
    url: str | None = Field(
        None, repr=False, description="An OpenLineage server. Default: OPENLINEAGE_URL."
    )
    namespace: str | None = Field(None, description="Default: OPENLINEAGE_NAMESPACE, or mdcore.")


class Job(Options):
    """What to read, how to fill and check it, and where to publish. Only `source` is required.

    The fields are the keys of a job file. Each has its own description, which
    docs/job-reference.md lists. A nested field takes a dict, and `source` also takes just its URL
    or path. Making a job opens nothing; pass it to `run_job`.

    Raises:
        pydantic.ValidationError: If `source` is absent, a key is unknown, a value has the wrong
            type or is out of range, or keys conflict, as `source.table` and `source.query` do.
            `run_job` raises `mdcore.InputError` for the same mistakes in a dict or a file.

    Example:
        >>> from mdcore_flows import Job
        >>> job = Job(source="orders.csv", impute={"method": "mice"}, checks={"min_rows": 100})
        >>> job.source.url, job.impute.method, job.impute.m
        ('orders.csv', 'mice', 5)
    """

    name: str | None = Field(
        None,
        min_length=1,
        description="The job's identity, which owns the published name. Default: its source.",
    )
    source: SourceOptions = Field(description="What to read.")
    destination: DestinationOptions = Field(
        default_factory=DestinationOptions, description="Where to publish."
    )
    state: StateOptions = Field(
        default_factory=StateOptions, description="Where the ledger and the locks are kept."
    )
    impute: ImputeOptions = Field(default_factory=ImputeOptions, description="How to fill gaps.")
    incremental: bool | None = Field(
        None,
        description="Fill only new and changed rows, from a stored model, and keep every other "
        "fill. It needs `source.key`. Default: no.",
    )
    refresh: Refresh | None = Field(
        None,
        description="For `incremental`. audit: compare and check every row. refit: fit the model "
        "again. redraw: also draw every fill again.",
    )
    columns: dict[str, ColumnOptions] = Field({}, description="Options by column.")
    structure: StructureOptions = Field(
        default_factory=StructureOptions, description="The table's entities, time and rules."
    )
    analyses: OneOrMore[AnalysisOptions] = Field(
        [], description="What to pool beside the column means, each a formula or its long form."
    )
    checks: CheckOptions = Field(
        default_factory=CheckOptions, description="Checks beyond the built-in ones."
    )
    retention: RetentionOptions = Field(
        default_factory=RetentionOptions, description="Which runs keep their tables and reports."
    )
    report_dir: str = Field("mdcore-reports", description="The folder for the HTML reports.")
    report_values: bool = Field(
        False,
        description="Let the report show single values: a few series, with their fills among the "
        "observed values. Whoever can read the report then sees them.",
    )
    monitor: bool | Literal["counts"] = Field(
        False,
        description="true: only profile and check, and impute nothing. counts: only count, in SQL, "
        "so that no row leaves the warehouse.",
    )
    ignore_absent_columns: bool = Field(
        False,
        description="Options for a column that the source lacks are no error. Always so with "
        "`source.tables`.",
    )
    alerts: OneOrMore[AlertOptions] = Field(
        [], description="Where to say that a problem has started or ended."
    )
    schedule: ScheduleOptions | None = Field(None, description="When `mdcore serve` runs it.")
    memory_limit: ByteSize | None = Field(
        None,
        description="Such as 4GB. A table that needs more goes in batches. Default: three quarters "
        "of the machine's or the container's memory.",
    )
    cluster: str | None = Field(None, description="A Dask scheduler, such as tcp://scheduler:8786.")
    retries: int = Field(3, ge=0, le=20, description="For each step, after a transient fault.")
    retry_delay: float = Field(5, ge=0, description="Seconds before the first retry; then doubled.")
    timeout: float | None = Field(
        None, gt=0, description="Seconds until the run stops, unpublished."
    )
    lineage: LineageOptions = Field(
        default_factory=LineageOptions, description="OpenLineage events."
    )
    dbt_sources: str | None = Field(None, description="Write a dbt sources.yml to this path.")

    @field_validator("monitor", mode="wrap")
    @classmethod
    def _is_a_kind_of_monitor(cls, given: object, validate: ValidatorFunctionWrapHandler) -> object:
        try:
            return validate(given)
        except ValidationError:
            raise ValueError("write true, false or counts.") from None

    @model_validator(mode="after")
    def _names_stay_apart(self) -> Self:
        if self.source.tables and self.destination.name:
            raise ValueError("several tables cannot share `destination.name`; leave it out.")
        return self

    @model_validator(mode="after")
    def _can_be_incremental(self) -> Self:
        if self.incremental and not self.source.key:
            raise ValueError(
                "`incremental` must know a row from night to night; name the columns that "
                "identify one in `source.key`."
            )
        if not self.incremental and (self.refresh or self.source.changed_at):
            key = "refresh" if self.refresh else "source.changed_at"
            raise ValueError(f"`{key}` needs `incremental: true`; add that, or leave it out.")
        return self

    @property
    def label(self) -> str:
        """A name for people, known before anything is opened.

        Returns:
            The first that is set of `name`, `destination.name`, the source's table or tables,
            and the source file's name without its extension. Failing those, `"job"`.

        Example:
            >>> from mdcore_flows import Job
            >>> Job(source="exports/orders.csv").label
            'orders'
        """
        source = self.source
        stem = "job" if "://" in source.url or "${" in source.url else PurePath(source.url).stem
        return (
            self.name or self.destination.name or source.table or ", ".join(source.tables) or stem
        )
