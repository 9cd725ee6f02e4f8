"""Leases, where a warehouse has no lock: one holder, expiry, and a holder that was only slow."""

import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import pytest

from mdcore_connectors import WarehouseError
from mdcore_connectors.databases.leases import Leases
from mdcore_connectors.databases.locks import LeaseTerms
from mdcore_connectors.storage.publication import Publication
from mdcore_flows import run_job
from tests.connectors.sabotage import in_another_process, kill
from tests.portable_engines import PORTABLE
from tests.steps import before_step

pytestmark = pytest.mark.slow

ENGINES = ["pond", *PORTABLE]


def opened(warehouse, seconds, wait=0):
    db = warehouse.open(wait=wait)
    db.lease_terms = LeaseTerms(None, seconds)
    return db


@contextmanager
def without_heartbeat():
    """Leases that are taken meanwhile are not renewed, as if their host had been paused."""
    with mock.patch.object(Leases, "_keep_renewing"):
        yield


@pytest.mark.in_ci
@pytest.mark.parametrize("kind", ENGINES)
def test_of_many_that_claim_at_once_one_holds_at_a_time(kind, make_warehouse):
    warehouse, holders, most = make_warehouse(kind), [], []
    turns, start = 5 if kind == "pond" else 1, threading.Barrier(4)

    def take_turns(own):
        with opened(warehouse, 120, wait=120) as db:
            start.wait()
            for _ in range(turns):
                db.lock("orders")
                holders.append(own)
                time.sleep(0.05 if kind == "pond" else 1)
                most.append(len(holders))
                holders.remove(own)
                db.unlock("orders")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(take_turns, range(4)))
    assert most == [1] * 4 * turns
    # Each turn adds at least two rows, so old ones were removed.
    assert warehouse.one("SELECT count(*) FROM mdcore_leases") < 40


def test_a_lease_is_renewed_for_as_long_as_its_run_lives(make_warehouse):
    pond = make_warehouse("pond")
    with opened(pond, 2) as db, opened(pond, 2, wait=3) as rival:
        db.lock("orders")
        with pytest.raises(WarehouseError, match=r"holds the lock.*lease expires in [0-2] s"):
            rival.lock("orders")
        rival.lock("stock")
        db.confirm_locks()


def test_a_lapsed_lease_is_good_until_another_run_has_taken_it(make_warehouse):
    pond = make_warehouse("pond")
    with without_heartbeat(), opened(pond, 0.3) as db:
        db.lock("orders")
        time.sleep(0.4)
        db.confirm_locks()
        # So many come and go that the rows which told of the loss are removed.
        for _ in range(14):
            with opened(pond, 60, wait=5) as rival:
                rival.lock("orders")
        with pytest.raises(WarehouseError, match="lost its lease"):
            db.confirm_locks()


@pytest.mark.parametrize("moment", ["impute", "swap"])
@pytest.mark.parametrize("kind", ENGINES)
def test_a_run_that_lost_its_lease_cannot_publish(kind, moment, make_warehouse):
    shop, winners = make_warehouse(kind), []
    shop.add_orders()
    run_job(shop.job())
    waiting = [shop.job(seed=3, destination={"lock_wait": 60})]
    lease = 1 if kind == "pond" else 10
    own_views = Publication._own_views_beyond

    def be_overtaken(*_):
        winners.extend(map(run_job, [waiting.pop()] if waiting else []))

    def just_before_the_swap(*arguments):
        be_overtaken()
        return own_views(*arguments)

    pause = mock.patch.object(Publication, "_own_views_beyond", just_before_the_swap)
    with (
        without_heartbeat(),
        pause if moment == "swap" else before_step(moment, be_overtaken),
        pytest.raises(WarehouseError, match=r"lost its (lease|lock)"),
    ):
        run_job(shop.job(seed=2) | {"state": {"lease": lease}})
    assert shop.shown_run() == winners[0].run_id
    assert shop.statuses() == ["published", "failed", "published"]
    assert shop.one("SELECT count(amount) FROM orders_imp_2") == 40


def test_a_lost_lease_stops_the_swap_even_if_no_run_has_closed_this_one(make_warehouse):
    shop = make_warehouse("pond")
    shop.add_orders()
    first = run_job(shop.job())
    with opened(shop, 60, wait=10) as rival, without_heartbeat():
        with (
            before_step("publish", lambda run: rival.lock("main.orders")),
            pytest.raises(WarehouseError, match="lost its lease"),
        ):
            run_job(shop.job(seed=2) | {"state": {"lease": 1}})
        assert shop.shown_run() == first.run_id


@pytest.mark.parametrize("kind", PORTABLE)
def test_the_lease_of_a_killed_run_expires(kind, make_warehouse):
    shop = make_warehouse(kind)
    shop.add_orders()
    assert in_another_process(shop.job(), "profile", kill) == -signal.SIGKILL
    with pytest.raises(WarehouseError, match="its lease expires in"):
        run_job(shop.job(destination={"lock_wait": 0}))
    assert run_job(shop.job()).run_id == shop.shown_run()
    assert shop.statuses() == ["failed", "published"]
