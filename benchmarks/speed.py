"""mdcore beside its peers, on the same tables in one run: `make bench`, or with ONLY="names".

mdcore's time is the median of three calls after the first, and a peer's is one call. The word
`alone` leaves the peers out.
"""

import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import peers
import polars as pl
import whole_job
import workloads
from measuring import Measured, measured

import mdcore
from mdcore.imputation.holdout.scores import fair_score
from mdcore_flows import read_source


@dataclass(frozen=True)
class Case:
    table: str
    ours: Callable[[pl.DataFrame], object]
    peers: Sequence[peers.Peer]


def imputing(method: str, **options: object) -> Callable[[pl.DataFrame], object]:
    return partial(mdcore.impute, method=method, seed=1, **options)


EM = partial(mdcore.fit_normal, tolerance=1e-6)
CASES = {
    "tall-pmm": Case(
        "tall",
        imputing("mice", m=4, sweeps=5),
        [
            peers.mice(4, 5, tuned=False),
            peers.mice(4, 5),
            peers.statsmodels(4, 5),
            peers.miceforest(4, 5),
        ],
    ),
    "tall-linear": Case("tall", imputing("mice", sweeps=5, model="linear"), [peers.SKLEARN]),
    "tall-em": Case("tall", EM, [peers.AMELIA_EM]),
    "tall-bootstrap-em": Case("tall", imputing("em", m=4), [peers.AMELIA]),
    "tall-da": Case("tall", imputing("da", m=4), [peers.AMELIA]),
    "wide-em": Case("wide", EM, [peers.AMELIA_EM]),
    "wide-pmm": Case("wide", imputing("mice", m=2, sweeps=1), [peers.mice(2, 1)]),
    "flights": Case("flights", imputing("mice", m=2, sweeps=1), [peers.mice(2, 1)]),
    "bhep": Case("bhep", partial(mdcore.normality, beta="henze-zirkler"), [peers.PINGOUIN]),
}


@cache
def table(name: str) -> workloads.Pair:
    if name == "bhep":
        return (pl.DataFrame(np.random.default_rng(4).normal(size=(10_000, 5))),) * 2
    return workloads.flights(100_000) if name == "flights" else workloads.WORKLOADS[name]()


@cache
def run_peer(peer: peers.Peer, name: str) -> Measured:
    return peer.run(table(name)[0])


def accuracy(name: str, result: object) -> str:
    """Means over columns, in deviations. With one table the CRPS is the absolute error."""
    if not isinstance(result, list | mdcore.Imputed):
        return ""
    (frame, truth), tables, scores, spreads = table(name), list(result), [], []
    for column in (column for column in frame if column.null_count()):
        gaps, is_text = column.is_null(), column.dtype == pl.String
        cells = [whole[column.name].filter(gaps) for whole in (truth, *tables)]
        if is_text:
            cells = [
                c.cast(pl.Enum(truth[column.name].unique().sort())).to_physical() for c in cells
            ]
        true, *draws = (c.cast(float).to_numpy() / (1 if is_text else column.std()) for c in cells)
        scores.append(fair_score(np.column_stack(draws), true, is_text).mean())
        spreads += [np.var(draws, axis=0, ddof=1).mean()] if len(draws) > 1 else []
    return f"CRPS {np.mean(scores):.4f}" + (f", variance {np.mean(spreads):.4f}" if spreads else "")


def line(who: str, found: Measured, note: str) -> None:
    print(f"  {who:<24}{found.seconds:8.2f} s  {note}", flush=True)


def usual(call: Callable[[], object]) -> Measured:
    _, *calls = (measured(call) for _ in range(4))
    return sorted(calls, key=lambda own: own.seconds)[1]


def compare(name: str, case: Case) -> None:
    ours = usual(partial(case.ours, table(case.table)[0]))
    print(name)
    line("mdcore", ours, f"peak {ours.peak_bytes / 1e6:.0f} MB  {accuracy(case.table, ours.value)}")
    for peer in case.peers:
        if not peer.is_installed():
            print(f"  {peer.name} is not installed")
            continue
        found = run_peer(peer, case.table)
        ratio = found.seconds / ours.seconds
        line(peer.name, found, f"{ratio:.0f}× slower  {accuracy(case.table, found.value)}")


def read_csv() -> None:
    """A million clean rows. Polars is asked to find the dates too, as mdcore does."""
    tables = {"tall": workloads.tall(1_000_000)[0], "orders": whole_job.orders(1_000_000)}
    for name, frame in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            frame.write_csv(path := Path(folder, "table.csv"))
            ours = usual(partial(read_source, path))
            plain = usual(partial(pl.read_csv, path, try_parse_dates=True))
        print(f"csv, {name}")
        line("mdcore", ours, f"{ours.seconds / plain.seconds:.1f} times as long")
        line("Polars", plain, "")


if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word != "alone"] or [*CASES, "csv"]:
        if name == "csv":
            read_csv()
        else:
            compare(name, replace(CASES[name], peers=()) if "alone" in sys.argv else CASES[name])
