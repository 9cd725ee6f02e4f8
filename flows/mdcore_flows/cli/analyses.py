"""The commands that leave the warehouse as it is."""

import os
import re
from argparse import Namespace
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

from mdcore import AnalysisOptions, InputError, Profile, StructureOptions
from mdcore.backend import (
    Dataset,
    EventLog,
    find_structure,
    parse_options,
    pool_completed,
    profile_dataset,
    sentences,
)
from mdcore_connectors.location import locate
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.runs import history_for
from mdcore_flows.cli.summaries import print_pooled, print_profile
from mdcore_flows.cli.terminal import print_events, print_json, print_out
from mdcore_flows.datasets.sampled_normality import normality_of
from mdcore_flows.datasets.spooled_source import SourceRows, source_rows
from mdcore_flows.job.connections import DEFAULT_DATABASE, make_folder
from mdcore_flows.job.credentials import resolve
from mdcore_flows.job.job_template import job_template
from mdcore_flows.job.options import Job, SourceOptions
from mdcore_flows.job.row_keys import find_key, find_stamp
from mdcore_flows.past_runs.stored_run import StoredRun


def source_options(arguments: Namespace) -> SourceOptions:
    return parse_options(SourceOptions, section(arguments, "source"))


def _structure_options(arguments: Namespace) -> StructureOptions:
    return parse_options(StructureOptions, section(arguments, "structure"), "structure")


def _source_rows(
    arguments: Namespace, with_primary_key: bool = False
) -> AbstractContextManager[SourceRows]:
    # Only the URL is validated as a job's: --changed-at, for one, needs no `incremental` here.
    source = source_options(arguments)
    job = parse_options(Job, {"source": {"url": source.url}, **section(arguments, "job")})
    return source_rows(job.model_copy(update={"source": source}), with_primary_key)


def _profile_of(
    dataset: Dataset, declared: StructureOptions, little_columns: list[str] | None = None
) -> Profile:
    events = EventLog()
    if not dataset.is_whole:
        events.note(
            "profile_sampled",
            f"The counts are those of all {dataset.plan.rows:,} rows. The roles, what goes with "
            "the gaps, and the search for structure and values like -999 rest on a sample of "
            f"about {dataset.sample.rows:,}.",
        )
    structure = find_structure(dataset, declared, True, events)
    found = profile_dataset(dataset, little_columns, structure=structure)
    return replace(found, events=(*found.events, *events.freeze()))


def profile(arguments: Namespace) -> None:
    declared = _structure_options(arguments)
    with _source_rows(arguments) as rows:
        found = _profile_of(rows.dataset, declared, arguments.little_columns)
    (print_json if arguments.json else print_profile)(found)
    if arguments.report:
        from mdcore_flows.report.html import write_profile_report

        make_folder(Path(arguments.report).parent)
        path = write_profile_report(found, rows.name, Path(arguments.report))
        if not arguments.json:
            print_out(f"Report: {path}")


def init(arguments: Namespace) -> None:
    options, declared = source_options(arguments), _structure_options(arguments)
    needs_key = not (options.key or options.count)
    with _source_rows(arguments, with_primary_key=needs_key) as rows:
        name, found = rows.name, _profile_of(rows.dataset, declared)
        key = find_key(rows.dataset, found.structure, rows.primary_key) if needs_key else []
    if needs_key:
        options = options.model_copy(update={"key": key})
        roles = (
            replace(c, role="identifier", reason="is part of the key") if c.name in key else c
            for c in found.columns
        )
        found = replace(found, columns=tuple(roles))
    path = Path(arguments.output or re.sub(r"[^\w-]+", "_", name) + ".yaml")
    origin, destination = locate(resolve(options.url)), None
    if not origin.is_database or origin.backend == "chdb":
        # Left to its default, it would move with the folder from which the job is run.
        destination = os.path.relpath(DEFAULT_DATABASE, path.parent)
    if folder := re.match(r"(chdb:///)(?![/:$~])", options.url):
        options = options.model_copy(update={"url": f"{folder[1]}{Path.cwd()}/{options.url[8:]}"})
    if "://" not in options.url and not options.url.startswith("${"):
        relative = os.path.relpath(Path(options.url).expanduser(), path.parent)
        options = options.model_copy(update={"url": relative})
    stamp = find_stamp(rows.dataset.sample)
    text = job_template(name, options, found, declared.ignore, stamp, destination)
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
    settings = {"beta": beta, "simulations": arguments.simulations, **section(arguments, "impute")}
    with _source_rows(arguments) as rows:
        found = normality_of(rows.dataset, options.columns, arguments.seed, settings)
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
