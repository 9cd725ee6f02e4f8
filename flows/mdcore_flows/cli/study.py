"""The `study` command."""

from argparse import Namespace
from pathlib import Path

from mdcore import Study
from mdcore import study as run_study
from mdcore.backend import findings_table, usable_cores
from mdcore_flows.cli.analyses import source_options
from mdcore_flows.cli.flags import section
from mdcore_flows.cli.terminal import print_json, print_out, print_table, step_progress
from mdcore_flows.datasets.whole_source import source_table
from mdcore_flows.job.connections import make_folder
from mdcore_flows.report.html import write_study_report


def study(arguments: Namespace) -> None:
    has_source = vars(arguments)["source.url"] is not None
    frame = source_table(source_options(arguments))[0].frame if has_source else None
    if arguments.report:
        make_folder(Path(arguments.report).parent)
    with step_progress(arguments.json) as progress:
        report = progress or (lambda step, share: None)
        report("study", 0)
        found = run_study(
            frame,
            processes=arguments.processes or usable_cores(),
            progress=lambda share: report("study", share),
            **section(arguments, "study"),
        )
    (print_json if arguments.json else _print_study)(found)
    if arguments.report:
        path = write_study_report(found, Path(arguments.report))
        if not arguments.json:
            print_out(f"Report: {path}")


def _print_study(found: Study) -> None:
    print_out(f"{found.rows:,} rows, m = {found.m}. Each value is ± its Monte Carlo error.")
    headers, rows = findings_table(found)
    print_table(headers, rows, numeric=range(5, len(headers)))
