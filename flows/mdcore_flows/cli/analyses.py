"""The commands that leave the warehouse as it is."""

import os
import re
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from mdcore.display import sentences
from mdcore.errors import InputError
from mdcore.goodness_of_fit.normality import normality as test_normality
from mdcore.options import AnalysisOptions, parse_options
from mdcore.pooling.analysis import pool_completed
from mdcore.profiling.summary import profile_table
from mdcore.table.columns import Table
from mdcore_connectors.sources import read_whole
from mdcore_connectors.storage.snapshot import irregular_notes
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.runs import history_for
from mdcore_flows.cli.summaries import print_pooled, print_profile
from mdcore_flows.cli.terminal import print_events, print_json, say
from mdcore_flows.connections import make_folder, open_source, source_location
from mdcore_flows.frames import as_events, as_table
from mdcore_flows.job import SourceOptions
from mdcore_flows.job_template import job_template
from mdcore_flows.stored_runs import StoredRun


def read_source(options: SourceOptions) -> tuple[Table, str]:
    """The source as a table, with the reader's notes among its events, and a name for it."""
    with ExitStack() as stack:
        source = open_source(options, source_location(options), stack)
        columns, frame = read_whole(source)
    table = as_table(frame, columns, {}, options.key)
    events = (*as_events([*source.notes, *irregular_notes(columns)]), *table.events)
    return replace(table, events=events), source.stem or "query"


def source_options(arguments: Namespace) -> SourceOptions:
    return parse_options(SourceOptions, section(arguments, "source"))


def profile(arguments: Namespace) -> None:
    table, name = read_source(source_options(arguments))
    found = profile_table(table, arguments.little_columns)
    (print_json if arguments.json else print_profile)(found)
    if arguments.report:
        from mdcore_flows.report.html import write_profile_report

        make_folder(Path(arguments.report).parent)
        path = write_profile_report(found, name, Path(arguments.report))
        if not arguments.json:
            say(f"Report: {path}")


def init(arguments: Namespace) -> None:
    options = source_options(arguments)
    table, name = read_source(options)
    path = Path(arguments.output or re.sub(r"[^\w-]+", "_", name) + ".yaml")
    if "://" not in options.url and not options.url.startswith("${"):
        relative = os.path.relpath(Path(options.url).expanduser(), path.parent)
        options = options.model_copy(update={"url": relative})
    make_folder(path.parent)
    text = job_template(name, options, profile_table(table))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and was left as it is. Name another with -o.") from None
    if arguments.json:
        print_json({"job": path})
    else:
        say(f"Wrote {path}. Edit it, then run `mdcore run {path}`.")


def pool(arguments: Namespace) -> None:
    analysis = parse_options(
        AnalysisOptions, {"formula": arguments.formula, **section(arguments, "analysis")}
    )
    with history_for(arguments) as history:
        stored = StoredRun(history.destination, history.find(arguments.run, arguments.table))
        pooled = pool_completed(stored.completed(), analysis)
    if arguments.json:
        print_json(pooled)
    else:
        print_pooled(pooled)
        print_events(pooled.events)


def normality(arguments: Namespace) -> None:
    options = source_options(arguments)
    try:
        beta = arguments.beta if arguments.beta == "henze-zirkler" else float(arguments.beta)
    except ValueError:
        raise InputError("--beta takes a number, or henze-zirkler.") from None
    table, _ = read_source(options)
    names = [column.name for column in table.quantities(options.columns, "The normality test")]
    found = test_normality(
        table.frame,
        names,
        beta=beta,
        seed=arguments.seed,
        simulations=arguments.simulations,
        **section(arguments, "impute"),
    )
    if arguments.json:
        print_json(found)
    else:
        for test in dict.fromkeys([found.bhep, found.complete_rows]):
            say(sentences.bhep(test))
        say(sentences.qq(found.qq))
        say(f"Columns: {', '.join(found.bhep.columns) or 'none'}.")
