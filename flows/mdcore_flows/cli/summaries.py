"""Short summaries of results, for the terminal."""

from mdcore import Pooled, Profile
from mdcore.backend import listed, sentences, share, text
from mdcore_flows.cli.terminal import print_err, print_events, print_out, print_table
from mdcore_flows.results.run_result import RunResult

_MOST_COLUMNS = 40


def print_profile(profile: Profile) -> None:
    print_out(sentences.gaps(profile))
    columns = profile.columns
    if len(columns) > _MOST_COLUMNS:
        columns = tuple(sorted(columns, key=lambda column: -column.missing)[:_MOST_COLUMNS])
        print_out(f"These {_MOST_COLUMNS} columns have the most; --json lists all.")
    print_out()
    print_table(
        ("column", "type", "role", "missing", "share"),
        [(c.name, c.dtype, c.role, f"{c.missing:,}", share(c.missing_share)) for c in columns],
        numeric=(3, 4),
    )
    if profile.missing:
        print_out()
        print_out(sentences.pattern(profile))
        print_out(sentences.little(profile.little))
        if profile.little.p_value is not None:
            print_out(f"It used {listed(profile.little.columns, 12)}.")
        for column in [column for column in columns if column.predictors][:10]:
            print_out(sentences.predictors(column))
    print_events(profile.events)


def print_pooled(pooled: Pooled) -> None:
    print_out(text.pooled_heading(pooled))
    print_table(text.TERM_HEADERS, text.term_rows(pooled), numeric=range(1, 9))
    for remark in text.pooled_remarks(pooled):
        print_out(remark)


def print_run(result: RunResult) -> None:
    print_out(
        f"{result.name}: {result.status}" + (f" (run {result.run_id})" if result.run_id else "")
    )
    if result.status == "skipped":
        print_out(f"  {result.reason} Use --force to run anyway.")
    if result.profile:
        print_out(f"  Gaps     {sentences.gaps(result.profile)}")
    if result.columns:
        print_out(
            f"  Method   {result.method}, m = {result.m}, seed {result.seed}. {result.reason}"
        )
        left = [f"{c.name} ({c.reason})" for c in result.columns if c.missing > c.filled]
        filled = sum(column.filled for column in result.columns)
        print_out(
            f"  Filled   {filled:,} cells."
            + (f" Left as they are: {listed(left, 3)}." if left else "")
        )
    if result.checks:
        print_out(
            f"  Checks   {sum(c.passed for c in result.checks)} of {len(result.checks)} passed."
        )
    for pooled in result.analyses[1:]:
        print_out()
        print_pooled(pooled)
        print_out()
    for check in result.checks:
        if not (check.passed or check.blocks):
            print_err(f"warning: {check.message}")
    print_events(result.events)
    if result.tables:
        print_out(f"  Tables   {', '.join(result.tables)}")
        print_out(f"  In       {result.destination}")
    if result.report:
        print_out(f"  Report   {result.report}")
