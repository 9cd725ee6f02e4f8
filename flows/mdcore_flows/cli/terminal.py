"""Printing: results to standard output, progress and warnings to standard error."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from mdcore import Event
from mdcore.backend import listed
from mdcore_flows.results.documents import as_json

_MOST_WARNINGS = 8


def _printable(text: object) -> str:
    """Replace control characters, so that the data cannot move the cursor or change the colours."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def print_out(text: str = "") -> None:
    print(
        _printable(text)
        .encode(sys.stdout.encoding or "utf-8", "replace")
        .decode(sys.stdout.encoding or "utf-8")
    )


def print_err(text: str) -> None:
    sys.stdout.flush()
    print(_printable(text), file=sys.stderr)


def print_json(document: object) -> None:
    print(as_json(document, indent=2))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], numeric: Iterable[int] = ()
) -> None:
    table, right = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False), set(numeric)
    for position, header in enumerate(headers):
        table.add_column(header, justify="right" if position in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        console.print(table)
    for line in capture.get().splitlines():
        print(line.rstrip().encode(console.encoding, "replace").decode(console.encoding))


def print_events(events: Sequence[Event]) -> None:
    """Warnings first. A sentence that several columns share is printed once."""
    alike: dict[str, list[Event]] = {}
    for event in sorted(events, key=lambda event: event.severity != "warning"):
        wording = event.message.replace(event.column, "", 1) if event.column else event.message
        alike.setdefault(wording, []).append(event)
    groups = list(alike.values())
    for first, *rest in groups[:_MOST_WARNINGS]:
        also = f" Likewise for {listed(str(event.column) for event in rest)}." if rest else ""
        print_err(f"{'warning' if first.severity == 'warning' else 'note'}: {first.message}{also}")
    if unshown := sum(map(len, groups[_MOST_WARNINGS:])):
        print_err(f"{unshown} more events are in the report and in --json.")


@contextmanager
def step_progress(quiet: bool) -> Iterator[Callable[[str, float], None] | None]:
    """Yield a progress callback: a bar on a terminal, a line per step in a log, or None."""
    if quiet:
        yield None
    elif not sys.stderr.isatty():
        yield lambda step, share: print_err(f"{step} ...") if share == 0 else None
    else:
        columns = TextColumn("{task.description:<9}"), BarColumn(), TimeElapsedColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            # The total is above 1, because rich stops the clock when a task is complete.
            task = bar.add_task("start", total=1.001)
            yield lambda step, share: bar.update(task, description=step, completed=share)
