"""mdcore beside its peers, on the same tables in one run: `make bench`, or with ONLY="names".

mdcore's time is the best of three calls after the first, and a peer's is one call. The word `alone`
leaves the peers out.
"""

import os
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import peers
import polars as pl
import psycopg
import sqlalchemy as sa
import workloads
from measuring import Measured, measured

import mdcore
from mdcore.imputation.holdout.scores import fair_score
from mdcore_flows import run_job

POSTGRES = os.environ.get("MDCORE_TEST_POSTGRES", "postgresql://postgres@127.0.0.1:5432/test")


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
        "tall", imputing("mice", sweeps=5), [peers.mice(5, 5), peers.STATSMODELS, peers.MICEFOREST]
    ),
    "tall-linear": Case("tall", imputing("mice", sweeps=5, model="linear"), [peers.SKLEARN]),
    "tall-em": Case("tall", EM, [peers.AMELIA_EM]),
    "tall-bootstrap-em": Case("tall", imputing("em"), [peers.AMELIA]),
    "tall-da": Case("tall", imputing("da"), [peers.AMELIA]),
    "wide-em": Case("wide", EM, [peers.AMELIA_EM]),
    "wide-pmm": Case("wide", imputing("mice", m=1, sweeps=1), [peers.mice(1, 1)]),
    "flights": Case("flights", imputing("mice", m=1, sweeps=1), [peers.mice(1, 1)]),
    "bhep": Case("bhep", partial(mdcore.normality, beta="henze-zirkler"), [peers.PINGOUIN]),
}


@cache
def table(name: str) -> workloads.Pair:
    if name == "bhep":
        return (pl.DataFrame(np.random.default_rng(4).normal(size=(10_000, 5))),) * 2
    return workloads.WORKLOADS[name]()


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
    print(f"  {who:<24}{found.seconds:8.2f} s {found.peak_bytes / 1e6:6.0f} MB  {note}", flush=True)


def compare(name: str, case: Case) -> None:
    first, *calls = (measured(case.ours, table(case.table)[0]) for _ in range(4))
    ours = min(calls, key=lambda call: call.seconds)
    print(f"{name} (first call {first.seconds:.2f} s)")
    line("mdcore", ours, accuracy(case.table, ours.value))
    for peer in case.peers:
        if not peer.is_installed():
            print(f"  {peer.name} is not installed")
            continue
        found = run_peer(peer, case.table)
        whole = Measured(None, found.seconds * peer.scale, found.peak_bytes)
        who = peer.name + f" (×{peer.scale})" * (peer.scale > 1)
        line(
            who,
            whole,
            f"{whole.seconds / ours.seconds:.0f}× slower  {accuracy(case.table, found.value)}",
        )


@contextmanager
def scratch_database() -> Iterator[str]:
    name = f"mdcore_bench_{uuid.uuid4().hex[:8]}"
    with psycopg.connect(POSTGRES, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        try:
            yield sa.make_url(POSTGRES).set(database=name).render_as_string(hide_password=False)
        finally:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def whole_job(with_peer: bool = True) -> None:
    frame = workloads.tall(1_000_000)[0]
    with scratch_database() as url, tempfile.TemporaryDirectory() as folder:
        with psycopg.connect(url) as connection:
            connection.execute(
                f"CREATE TABLE tall ({', '.join(f'{c} float8' for c in frame.columns)})"
            )
            with connection.cursor().copy("COPY tall FROM STDIN (FORMAT csv, HEADER)") as copy:
                copy.write(frame.write_csv())
        steps: dict[str, float] = {}
        job = {"source": {"url": url, "table": "tall"}, "impute": {"seed": 1}, "report_dir": folder}
        ours = measured(
            run_job, job, progress=lambda step, _: steps.setdefault(step, time.perf_counter())
        )
        print("whole-job")
        spent = np.diff([*steps.values(), time.perf_counter()])
        line(
            "mdcore",
            ours,
            f"{ours.value.method}; "
            + ", ".join(f"{s} {t:.1f}" for s, t in zip(steps, spent, strict=True)),
        )
        if with_peer:
            found = (peer := peers.pandas_script(url)).run(frame)
            line(peer.name, found, f"{found.seconds / ours.seconds:.0f}× slower")


if __name__ == "__main__":
    wanted = [word for word in sys.argv[1:] if word != "alone"] or [*CASES, "whole-job"]
    for name in wanted:
        if name != "whole-job":
            compare(name, replace(CASES[name], peers=()) if "alone" in sys.argv else CASES[name])
            continue
        try:
            whole_job("alone" not in sys.argv)
        except psycopg.OperationalError:
            print("whole-job: PostgreSQL does not answer; MDCORE_TEST_POSTGRES can name a server")
