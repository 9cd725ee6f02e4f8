"""Short summaries of results, for the terminal."""

from mdcore import Pooled, Profile
from mdcore.backend import Structure, listed, sentences, share, structure_words, text
from mdcore_flows.cli.terminal import print_err, print_events, print_out, print_table
from mdcore_flows.results.run_result import RunResult, gaps_sentence

_MOST_COLUMNS = 40
_MOST_FINDINGS = 40
_MOST_INCIDENTS = 5
# Each column has one of these, and they would crowd out the rest. The report lists them.
_ROUTINE_EVENTS = ("deduced", "drawn_inside_rules")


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
    if profile.rows:
        print_out()
        _print_structure(profile.structure)
    print_events(profile.events)


def _print_structure(structure: Structure) -> None:
    if not (findings := structure_words.findings(structure)):
        print_out(structure_words.nothing_found(structure))
        return
    headers = ("structure", "found", "rows that break it", "evidence")
    print_table(headers, findings[:_MOST_FINDINGS], numeric=(2,))
    if unshown := findings[_MOST_FINDINGS:]:
        print_out(f"{len(unshown):,} more are in --json.")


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
    _print_source(result)
    if result.columns:
        plan = f"{result.method}, m = {result.m}, seed {result.seed}"
        _print_fact("Method", f"{plan}. {result.reason}")
        left = [f"{c.name} ({c.reason})" for c in result.columns if c.missing > c.filled]
        filled = sum(column.filled for column in result.columns)
        _print_fact(
            "Filled",
            f"{filled:,} cells{sentences.deduced(result.columns)}."
            + (f" Left as they are: {listed(left, 3)}." if left else ""),
        )
    for number, line in enumerate(result.changes.sentences() if result.changes else ()):
        _print_fact("" if number else "Changes", line)
    if result.checks:
        passed = sum(check.passed for check in result.checks)
        _print_fact("Checks", f"{passed} of {len(result.checks)} passed.")
    for pooled in result.analyses[1:]:
        print_out()
        print_pooled(pooled)
        print_out()
    for check in result.checks:
        if not (check.passed or check.blocks):
            print_err(f"warning: {check.message}")
    print_events([event for event in result.events if event.code not in _ROUTINE_EVENTS])
    if result.tables:
        _print_fact("Tables", ", ".join(result.tables))
        _print_fact("In", result.destination)
    if result.report:
        _print_fact("Report", result.report)


def _print_source(result: RunResult) -> None:
    if gaps := gaps_sentence(result):
        _print_fact("Gaps", gaps)
    if periods := result.periods:
        _print_fact("Periods", f"{len(periods.rows):,} {periods.every}s of {listed(periods.time)}.")
    for finding in result.findings[:_MOST_INCIDENTS]:
        _print_fact(finding.status.capitalize(), f"{finding.message}.")
    if unshown := result.findings[_MOST_INCIDENTS:]:
        _print_fact("", f"{len(unshown):,} more are in the report.")
    if result.profile:
        for number, line in enumerate(structure_words.summary(result.profile.structure)):
            _print_fact("" if number else "Structure", line)


def _print_fact(label: str, words: str) -> None:
    print_out(f"  {label:<9} {words}")
