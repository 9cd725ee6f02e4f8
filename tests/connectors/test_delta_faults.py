"""Kills, lost locks and refused requests: a lake shows one whole run, and the ledger agrees."""

# ruff: noqa: F811  A test names an imported fixture as its argument.

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from mdcore_connectors import WarehouseError
from mdcore_flows import run_job
from tests.connectors import test_publishing
from tests.connectors.lake_places import (  # noqa: F401
    COMMIT_POINTS,
    fault_in_commit,
    in_another_process,
    lake,
    on,
)
from tests.connectors.s3_front import front  # noqa: F401
from tests.connectors.sabotage import POINTS, fill_the_disk, kill
from tests.own_s3 import s3, s3_server  # noqa: F401
from tests.steps import around_step, before_step

pytestmark = pytest.mark.slow

# The lake has the commit by then. "publish" and "record" are in moving the views and the ledger.
PAST_THE_COMMIT = {"committed", "best", "publish", "record", "report", "notify"}
COMMIT_REQUEST = r"^PUT .*(imp_long/_delta_log/\d+|_manifest)\.json"


def with_best(lake, seed):
    return lake.job(seed=seed, destination={"best": True})


def assert_tidy(lake):
    kept = lake.ledger.sql("SELECT run_id, status FROM mdcore_runs WHERE pruned_at IS NULL")
    assert lake.runs_with_files() <= {run_id for run_id, status in kept if status == "published"}
    assert lake.ledger.stored_runs() <= {run_id for run_id, _ in kept}
    assert "running" not in lake.status_by_run().values()


@pytest.mark.stack
@pytest.mark.parametrize(
    ("lake", "points"),
    [
        ("delta local", [*POINTS, *COMMIT_POINTS]),
        ("delta s3 postgresql", ["commit"]),
        ("parquet s3 duckdb", ["committed"]),
    ],
    indirect=["lake"],
)
def test_a_kill_in_any_step_and_inside_the_commit(lake, points, cli):
    run_job(with_best(lake, 0))
    for seed, point in enumerate(points, 1):
        before, job = lake.read(), with_best(lake, seed)
        assert in_another_process(job, point, kill) == -signal.SIGKILL, point
        killed, shown = list(lake.status_by_run())[-1], lake.shown_run()
        if point in PAST_THE_COMMIT:
            assert (shown, lake.read().height) == (killed, 80), point
        else:
            assert lake.read().equals(before), point
            assert lake.status_by_run()[killed] == "running", point
        listed = cli("runs", "list", *lake.words, "--json").json["runs"]
        assert [run["run_id"] for run in listed if run["current"]] == [shown], point

        assert cli("runs", "prune", *lake.words).status == 0  # It recovers as a run would.
        assert lake.status_by_run()[killed] == ("published" if shown == killed else "failed"), point
        assert {lake.shown_run(), *lake.read("best")["_run_id"]} == {shown}, point
        assert shown in lake.ledger.stored_runs(), point
        assert_tidy(lake)


@pytest.mark.stack
@on("delta local", "parquet_manifest local")
def test_a_kill_before_the_first_commit_and_a_full_disk(lake):
    assert in_another_process(lake.job(), "commit", kill) == -signal.SIGKILL
    orphans = lake.runs_with_files()
    first = run_job(lake.job())
    assert (len(orphans), lake.runs_with_files()) == (1, {first.run_id})
    assert in_another_process(lake.job(seed=2), "staging", fill_the_disk) == 3
    assert (run_job(lake.job()).status, lake.shown_run()) == ("skipped", first.run_id)


@pytest.mark.long
def test_a_rollback_that_stops_after_its_commit_is_finished_by_the_next_run(lake, cli):
    first, _ = (run_job(lake.job(seed=seed)) for seed in (1, 2))

    def fail():
        raise WarehouseError("The connection was lost.")

    with fault_in_commit("committed", fail):
        assert cli("runs", "rollback", *lake.words).status == 3
    assert lake.shown_run() == first.run_id
    assert first.run_id in run_job(lake.job(seed=1)).reason


@pytest.mark.parametrize(
    ("lake", "point"),
    [
        ("delta local", "commit"),
        pytest.param("delta s3 postgresql", "staging", marks=pytest.mark.long),
        pytest.param("parquet s3 duckdb", "commit", marks=pytest.mark.long),
    ],
    indirect=["lake"],
)
def test_a_run_that_lost_its_lock_cannot_publish(lake, point, cli):
    """At "commit" it has already made sure of its lock, and stalls before it sends the commit."""
    first, runs = run_job(lake.job()), []

    def lose_the_lock():
        if lake.ledger.kind == "postgresql":
            lake.ledger.cut_connection()
        else:
            runs[0].series.unlock()
            runs[0].release_file()
        assert cli("runs", "prune", *lake.words).status == 0  # It takes the lock, and recovers.

    with (
        before_step("publish", runs.append),
        fault_in_commit(point, lose_the_lock),
        pytest.raises(WarehouseError, match=r"Another writer changed|lost"),
    ):
        run_job(lake.job(seed=2))
    assert (lake.shown_run(), lake.status_by_run()[runs[0].id]) == (first.run_id, "failed")
    assert cli("runs", "prune", *lake.words).status == 0
    assert_tidy(lake)


@pytest.mark.long
@on("delta s3 duckdb", "parquet s3 duckdb")
def test_a_request_that_is_refused_or_whose_answer_is_lost(lake, front, cli):
    front.unanswered = COMMIT_REQUEST
    first = run_job(lake.job())
    assert (front.unanswered, first.status, lake.shown_run()) == (None, "published", first.run_id)

    # The outcome of a commit that was sent is open until the lake can be asked and fenced.
    for denied, status in ((r"^PUT .*\.parquet", "failed"), (COMMIT_REQUEST, "running")):
        front.denied = denied
        with pytest.raises(WarehouseError, match="s3:PutObject"):
            run_job(lake.job(seed=2))
        assert (lake.shown_run(), [*lake.status_by_run().values()][-1]) == (first.run_id, status)

    front.denied = "."
    listing = cli("runs", "list", *lake.words)
    assert (listing.status, "access was denied" in listing.err) == (0, True)
    front.denied = "^DELETE|delete"
    result = run_job(lake.job(seed=3))
    assert [e.code for e in result.events if "s3:DeleteObject" in e.message] == ["not_pruned"]
    front.denied = None
    assert cli("runs", "prune", *lake.words).status == 0
    assert lake.runs_with_files() == {first.run_id, result.run_id}


@pytest.mark.long
def test_a_retried_step_does_no_harm(lake):
    with around_step("publish", lambda run, attempt: (attempt(), attempt())[1]):
        result = run_job(with_best(lake, 1))
    assert (lake.shown_run(), lake.read().height) == (result.run_id, 80)
    assert lake.read("best").height == 40


@pytest.mark.long
@on("delta local", "delta s3 postgresql")
def test_of_two_runs_at_once_one_stops_or_waits(lake):
    test_publishing.test_of_two_runs_at_once_one_stops_or_waits(lake)
    assert lake.delta().version() == 1


@pytest.mark.long
@on("delta local", "parquet s3 duckdb")
def test_a_polling_reader_always_sees_one_whole_run(lake, cli):
    done, published, seen = threading.Event(), {}, []

    def publish(seed, **options):
        run_id = run_job(lake.job(seed=seed, **options) | {"retention": {"good_runs": 2}}).run_id
        published[run_id] = lake.read()
        return run_id

    def poll():
        while not done.wait(0.05):
            seen.append(lake.read())

    runs = [publish(1), publish(2, m=3)]
    with ThreadPoolExecutor() as pool:
        reader = pool.submit(poll)
        try:
            for turn in range(2):
                assert cli("runs", "rollback", *lake.words, runs[turn % 2]).status == 0
            publish(3, columns=["id", "amount", "x"])  # It prunes, too.
        finally:
            done.set()
    reader.result()
    assert all(rows.equals(published[rows["_run_id"][0]]) for rows in seen)
    assert len({rows["_run_id"][0] for rows in seen}) >= 2
