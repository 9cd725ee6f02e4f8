"""The job: every key of a job file, declared once. The flags are made from these models."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mdcore.options import AnalysisOptions, ColumnOptions, ImputeOptions, Names, Options, as_list

Severity = Literal["warn", "fail"]


class SourceOptions(Options):
    url: str = Field(
        min_length=1,
        repr=False,
        description="A SQLAlchemy URL, a .duckdb or .sqlite file, or a data file. It may hold "
        "${ENV_VAR} or ${secret:prefect-block}.",
    )
    table: str | None = Field(None, description="A table or view, as name or schema.name.")
    query: str | None = Field(None, description="A SELECT statement, in place of a table.")
    columns: Names | None = Field(None, min_length=1, description="Read only these columns.")
    where: str | None = Field(None, description="Read only the rows that meet this SQL condition.")
    key: Names = Field(
        [], description="Columns that tell rows apart; fills then do not depend on row order."
    )
    count: str | None = Field(
        None, description="A frequency table's count column. The result has a row for each unit."
    )
    encoding: str | None = Field(None, description="Files: such as utf-8 or cp1252.")
    delimiter: str | None = Field(None, description="Files: the character between cells, or tab.")
    decimal: Literal[".", ","] | None = Field(None, description="Files: the decimal mark.")
    date_order: Literal["dmy", "mdy"] | None = Field(
        None, description="Files: how to read 03/04/2025."
    )
    header_row: int | None = Field(None, ge=1, description="Files: the header's line, from 1.")
    sheet: str | None = Field(None, description="Files: the name of the sheet to read.")
    missing_values: Names = Field([], description="Files: cell texts to read as empty, anywhere.")
    text_columns: Names = Field([], description="Files: columns to read as text, not to parse.")
    keep_blank_rows: bool = Field(
        False, description="Files: a row of empty cells is a record, not decoration."
    )

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"url": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_relation(self) -> Self:
        if self.table and self.query:
            raise ValueError("give a table or a query, not both.")
        if self.count and self.key:
            raise ValueError("a frequency table's units have no key; give `count` or `key`.")
        return self


class DestinationOptions(Options):
    url: str | None = Field(
        None,
        repr=False,
        description="A database or a folder. Default: the source's database, or mdcore.duckdb "
        "for a data file.",
    )
    # `schema` is a method of every pydantic model.
    schema_: str | None = Field(
        None, alias="schema", description="Where the stable names stand. Default: the database's."
    )
    name: str | None = Field(
        None,
        min_length=1,
        description="The stem of the stable names. Default: the table's name or the file's stem.",
    )
    layout: Literal["tables", "compact"] = Field(
        "tables", description="m physical tables, or m views over one snapshot and the fills."
    )
    format: Literal["parquet", "csv", "spreadsheet"] = Field(
        "parquet",
        description="For a folder. spreadsheet is CSV in which formula-like text is escaped.",
    )
    lock_wait: float = Field(
        30, ge=0, description="Seconds to wait for another run, a locked file or a long reader."
    )


class RetentionOptions(Options):
    good_runs: int = Field(3, ge=1, description="How many published runs keep their tables.")
    failed_runs: int = Field(1, ge=0, description="How many failed or rejected runs keep theirs.")


class ShareCheck(Options):
    value: float = Field(ge=0, le=1, description="A share, from 0 to 1.")
    severity: Severity = Field("fail", description="fail stops the publication; warn reports.")

    @model_validator(mode="before")
    @classmethod
    def _short_form(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, int | float | str) else given


class CheckOptions(Options):
    max_missing: dict[str, ShareCheck] = Field(
        {}, description="By column, the largest share that may be missing in the source."
    )


class Job(Options):
    """Only `source` is required."""

    name: str | None = Field(
        None,
        min_length=1,
        description="The job's identity, which owns the published name. Default: its source.",
    )
    source: SourceOptions = Field(description="What to read.")
    destination: DestinationOptions = Field(
        default_factory=DestinationOptions, description="Where to publish."
    )
    impute: ImputeOptions = Field(default_factory=ImputeOptions, description="How to fill gaps.")
    columns: dict[str, ColumnOptions] = Field({}, description="Options by column.")
    analyses: Annotated[list[AnalysisOptions], BeforeValidator(as_list)] = Field(
        [], description="What to pool beside the column means, each a formula or its long form."
    )
    checks: CheckOptions = Field(
        default_factory=CheckOptions, description="Checks beyond the built-in ones."
    )
    retention: RetentionOptions = Field(
        default_factory=RetentionOptions, description="Which runs keep their tables."
    )
    report_dir: str = Field("mdcore-reports", description="The folder for the HTML reports.")
