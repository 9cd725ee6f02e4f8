"""The commands that leave the warehouse as it is."""

import os
import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from mdcore import AnalysisOptions, InputError, Profile, StructureOptions
from mdcore import normality as test_normality
from mdcore.backend import (
    Dataset,
    EventLog,
    FramePartitions,
    Table,
    find_structure,
    parse_options,
    pool_completed,
    profile_table,
    sentences,
)
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.runs import history_for
from mdcore_flows.cli.summaries import print_pooled, print_profile
from mdcore_flows.cli.terminal import print_events, print_json, print_out
from mdcore_flows.datasets.whole_source import primary_key_of, source_table
from mdcore_flows.job.connections import make_folder
from mdcore_flows.job.job_template import job_template
from mdcore_flows.job.options import SourceOptions
from mdcore_flows.job.row_keys import find_key, find_stamp
from mdcore_flows.past_runs.stored_run import StoredRun


def source_options(arguments: Namespace) -> SourceOptions:
    return parse_options(SourceOptions, section(arguments, "source"))


def _structure_options(arguments: Namespace) -> StructureOptions:
    return parse_options(StructureOptions, section(arguments, "structure"), "structure")


def _profile_of(
    table: Table, declared: StructureOptions, little_columns: list[str] | None = None
) -> Profile:
    events = EventLog()
    structure = find_structure(
        Dataset(FramePartitions.of(table.frame), table), declared, True, events
    )
    found = profile_table(table, little_columns, structure=structure)
    return replace(found, events=(*found.events, *events.freeze()))


def profile(arguments: Namespace) -> None:
    declared = _structure_options(arguments)
    table, name = source_table(source_options(arguments))
    found = _profile_of(table, declared, arguments.little_columns)
    (print_json if arguments.json else print_profile)(found)
    if arguments.report:
        from mdcore_flows.report.html import write_profile_report

        make_folder(Path(arguments.report).parent)
        path = write_profile_report(found, name, Path(arguments.report))
        if not arguments.json:
            print_out(f"Report: {path}")


def init(arguments: Namespace) -> None:
    options, declared = source_options(arguments), _structure_options(arguments)
    table, name = source_table(options)
    found = _profile_of(table, declared)
    if not (options.key or options.count):
        key = find_key(table, found.structure, primary_key_of(options))
        options = options.model_copy(update={"key": key})
        roles = (
            replace(c, role="identifier", reason="is part of the key") if c.name in key else c
            for c in found.columns
        )
        found = replace(found, columns=tuple(roles))
    path = Path(arguments.output or re.sub(r"[^\w-]+", "_", name) + ".yaml")
    if "://" not in options.url and not options.url.startswith("${"):
        relative = os.path.relpath(Path(options.url).expanduser(), path.parent)
        options = options.model_copy(update={"url": relative})
    text = job_template(name, options, found, declared.ignore, find_stamp(table))
    make_folder(path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path} exists, and was left as it is. Name another with -o.") from None
    if arguments.json:
        print_json({"job": path})
    else:
        print_out(f"Wrote {path}. Edit it, then run `mdcore run {path}`.")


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
    table, _ = source_table(options)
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
            print_out(sentences.bhep(test))
        print_out(sentences.qq(found.qq))
        if (found.bhep.p_value or 1) < 0.05:
            print_out(
                "`em`, `da` and linear models assume normality. The default, `auto`, does not."
            )
        print_out(f"Columns: {', '.join(found.bhep.columns) or 'none'}.")
