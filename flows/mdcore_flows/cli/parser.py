"""Every command and its arguments."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

from mdcore import AnalysisOptions, ImputeOptions
from mdcore.backend import StudyOptions
from mdcore_flows.cli.flags import NameListAction, NameListsAction, Parser, add_flags
from mdcore_flows.job.options import (
    DestinationOptions,
    Job,
    RetentionOptions,
    SourceOptions,
    StateOptions,
)

_EPILOG = (
    "Exit status: 0 done, 1 internal error, 2 bad input or job file, 3 the warehouse or another "
    "service failed, 4 a check failed."
)
_SOURCE = (
    "a database URL, a .duckdb or .sqlite file, a data file such as CSV or Parquet, a folder or "
    "glob of Parquet files, a Delta or Iceberg table, or an s3:// URL"
)
_PUBLISHED = "the database, folder or bucket that the run published to, or its job file"
_FILE_KEYS = [k for k, f in SourceOptions.model_fields.items() if "Files:" in (f.description or "")]

# Makes a command, given its name, the function that runs it, and its help.
_Maker = Callable[[str, str, str], argparse.ArgumentParser]


def _command(
    group: "argparse._SubParsersAction[Parser]", name: str, handler: str, text: str
) -> Parser:
    parser = group.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
    parser.set_defaults(handler=handler)
    parser.add_argument(
        "--json", action="store_true", help="print one JSON document and nothing else"
    )
    return parser


def _add_source(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "source.url", metavar="SOURCE", help=_SOURCE, nargs="?" if optional else None
    )
    add_flags(
        parser,
        "source",
        SourceOptions,
        "source",
        ["table", "query", "columns", "where", "key", "changed_at", "count"],
    )
    add_flags(parser, "files", SourceOptions, "source", _FILE_KEYS)


def _add_structure(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("structure")

    def add(flag: str, key: str, text: str, **settings: Any) -> None:
        group.add_argument(
            flag, dest=f"structure.{key}", default=argparse.SUPPRESS, help=text, **settings
        )

    names = {"nargs": "+", "metavar": "NAME"}
    # A rule may hold commas, so each has a flag to itself.
    rule = {"action": "append", "metavar": "RULE"}
    text = "The columns that say whose a row is. Repeat it for each entity. Default: learned."
    add("--entity", "entity", text, action=NameListsAction, **names)
    text = "The column that says when, or its parts, as year month. Default: learned."
    add("--time", "time", text, action=NameListAction, **names)
    text = 'What every row obeys, as "total = net + tax" or "city -> country". May be repeated.'
    add("--rule", "rules", text, **rule)
    text = "A rule not to learn, or a column about which to learn nothing. May be repeated."
    add("--ignore-rule", "ignore", text, **rule)
    text = "Search the rows for what is not declared. Default: yes, unless --method names one."
    add("--learn", "learn", text, action=argparse.BooleanOptionalAction)


def _add_published(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help=_PUBLISHED)
    parser.add_argument(
        "--table", "--name", metavar="NAME", help="the published name; needed if there are several"
    )
    parser.add_argument("--schema", help="the schema of the published views and the ledger")
    _add_state(parser, ["url", "schema"])


def _add_state(parser: argparse.ArgumentParser, keys: list[str] | None = None) -> None:
    renamed = {"url": "--state", "schema": "--state-schema"}
    add_flags(parser, "state", StateOptions, "state", keys, renamed)


def _add_memory_limit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--memory-limit",
        dest="job.memory_limit",
        default=argparse.SUPPRESS,
        metavar="SIZE",
        help="a table that needs more is kept on disk, and partly sampled; default: 2GB",
    )


def _add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="run even if nothing has changed")


def _add_job_commands(command: _Maker) -> None:
    demo = command(
        "demo", "jobs:demo", "run the whole job on three public tables, as a Prefect flow"
    )
    demo.add_argument(
        "--into", default="mdcore-demo", metavar="FOLDER", help="default: mdcore-demo"
    )

    impute = command("impute", "jobs:impute", "fill a table's gaps and publish m completed tables")
    _add_force(impute)
    impute.add_argument(
        "--analysis",
        action="append",
        default=[],
        metavar="FORMULA",
        help="pool this regression; may be repeated",
    )
    impute.add_argument("--report-dir", metavar="FOLDER", help="default: mdcore-reports")
    add_flags(impute, "report", Job, "job", ["report_values"])
    add_flags(impute, "resources", Job, "job", ["memory_limit", "cluster"])
    add_flags(impute, "keeping fills", Job, "job", ["incremental", "refresh"])
    _add_source(impute)
    add_flags(impute, "destination", DestinationOptions, "destination", renamed={"url": "--into"})
    _add_state(impute)
    add_flags(impute, "imputation", ImputeOptions, "impute")
    _add_structure(impute)

    init = command("init", "analyses:init", "write a commented job file from a table's profile")
    init.add_argument("--output", "-o", metavar="JOB.yaml", help="default: the table's name")
    _add_memory_limit(init)
    _add_source(init)
    _add_structure(init)

    run = command("run", "jobs:run", "run a job file; as a Prefect flow if an API is configured")
    run.add_argument("jobs", metavar="JOB.yaml", nargs="+")
    _add_force(run)
    add_flags(run, "keeping fills", Job, "job", ["refresh"])

    serve = command("serve", "serve:serve", "run job files on their schedules")
    serve.add_argument("jobs", metavar="JOB.yaml", nargs="+")
    serve.add_argument("--port", type=int, default=4200, help="of a local server; default: 4200")
    serve.add_argument(
        "--home",
        default="mdcore-prefect",
        metavar="FOLDER",
        help="for a local server's data and log; default: mdcore-prefect",
    )
    serve.add_argument("--limit", type=int, default=2, metavar="N", help="runs at once; default: 2")


def _add_analysis_commands(command: _Maker) -> None:
    profile = command("profile", "analyses:profile", "count and test a table's gaps")
    profile.add_argument("--report", metavar="FILE.html", help="also write an HTML report")
    profile.add_argument(
        "--little-columns",
        action=NameListAction,
        nargs="+",
        metavar="NAME",
        help="run Little's test on these; default: the numbers that are not identifiers",
    )
    _add_memory_limit(profile)
    _add_source(profile)
    _add_structure(profile)

    pool = command("pool", "analyses:pool", "pool an analysis over the published tables")
    _add_published(pool)
    pool.add_argument("formula", nargs="?", help='such as "y ~ x + z"; default: the column means')
    pool.add_argument("--run", metavar="RUN_ID", help="a kept run, in place of the published one")
    keys = [key for key in AnalysisOptions.model_fields if key != "formula"]
    add_flags(pool, "analysis", AnalysisOptions, "analysis", keys)

    normality = command("normality", "analyses:normality", "test for joint normality")
    normality.add_argument(
        "--beta", default="1", help="BHEP's smoothing, or henze-zirkler; default: 1"
    )
    normality.add_argument("--seed", type=int, default=0, help="for the simulated null; default: 0")
    normality.add_argument(
        "--simulations", type=int, metavar="N", help="default: 1,999, or 499 calibrated"
    )
    for flag, text in (
        ("--method", "calibrate BHEP for this imputation method"),
        ("-m", "with this many imputations; default: 1"),
    ):
        name = flag.lstrip("-")
        normality.add_argument(
            flag, dest=f"impute.{name}", metavar=name.upper(), default=argparse.SUPPRESS, help=text
        )
    keys = ["model", "deck", "statistic", "neighbours", "rank", "iterative"]
    add_flags(normality, "the method's options", ImputeOptions, "impute", keys)
    _add_memory_limit(normality)
    _add_source(normality)


def _add_doctor(command: _Maker) -> None:
    doctor = command("doctor", "doctor:doctor", "try all that mdcore needs of a warehouse or lake")
    doctor.add_argument("url", metavar="URL", help="a database, a folder or a bucket")
    doctor.add_argument("--schema", help="where jobs will publish; default: the database's")
    doctor.add_argument("--table", metavar="NAME", help="also try to read this table")
    _add_state(doctor, ["url", "schema"])


def _add_study(command: _Maker) -> None:
    study = command(
        "study", "study:study", "simulate the bias, coverage, size and power of methods"
    )
    study.add_argument("--report", metavar="FILE.html", help="also write the plots")
    study.add_argument("--processes", type=int, metavar="N", help="default: one a core")
    add_flags(study, "study", StudyOptions, "study")
    _add_source(study, optional=True)


def _add_ledger_commands(command: _Maker) -> None:
    listing = command("list", "runs:list_runs", "list the runs, newest first")
    _add_published(listing)
    listing.add_argument("--limit", type=int, default=20, metavar="N", help="default: 20")
    for name, text, default in (
        ("show", "print what the ledger knows of a run", "the published run"),
        ("rollback", "publish a kept run again", "the run before the published one"),
        ("accept", "make a run that drifted the new baseline", "the latest ones that drifted"),
        ("repeat", "draw a run's fills again and compare them", "the published run"),
    ):
        parser = command(name, f"runs:{name}", text)
        _add_published(parser)
        parser.add_argument("run", nargs="?", metavar="RUN_ID", help=f"default: {default}")
    explain = command("explain", "runs:explain", "say where the values of one row came from")
    _add_published(explain)
    explain.add_argument(
        "--row",
        nargs="+",
        required=True,
        metavar="VALUE",
        help="the row's key; its number, if the job has no key",
    )
    model = command("model", "runs:model", "write an incremental job's model to a file")
    _add_published(model)
    model.add_argument("--output", "-o", required=True, metavar="FILE", help="such as orders.model")
    for parser in (explain, model):
        parser.add_argument("run", nargs="?", metavar="RUN_ID", help="default: the published run")
    prune = command("prune", "runs:prune", "drop the tables of old runs; the ledger stays")
    _add_published(prune)
    add_flags(prune, "retention, in place of the job's", RetentionOptions, "retention")


def build_parser() -> Parser:
    parser = Parser(
        prog="mdcore",
        description="Profile, impute and check missing values in warehouse tables.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    _add_job_commands(partial(_command, commands))
    _add_analysis_commands(partial(_command, commands))
    _add_doctor(partial(_command, commands))
    _add_study(partial(_command, commands))
    runs = commands.add_parser("runs", help="list, show, explain, roll back, repeat or prune runs")
    _add_ledger_commands(
        partial(_command, runs.add_subparsers(title="commands", metavar="COMMAND"))
    )
    return parser
