"""Many nights of one incremental job, on each database."""

import random
import signal

import pytest

from tests.connectors.sabotage import INCREMENTAL_POINTS, in_another_process, kill
from tests.growing_shop import GrowingShop, Published

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]


def assert_counts_agree(result, now, before):
    changes = result.changes
    came, went = now.source.keys() - before.source.keys(), before.source.keys() - now.source.keys()
    changed = [i for i, row in now.source.items() if before.source.get(i, row) != row]
    assert (changes.rows_new, changes.rows_changed, changes.rows_deleted) == (
        len(came),
        len(changed),
        len(went),
    )
    again = sum(len(now.fills(i).keys() & before.fills(i).keys()) for i in changed)
    assert changes.fills_redrawn.get("row_changed", 0) == again
    assert changes.fills_new == sum(len(now.fills(i)) for i in [*came, *changed]) - again
    assert changes.fills_replaced == sum(len(before.fills(i)) for i in changed) - again
    total = changes.fills_new + changes.fills_kept + sum(changes.fills_redrawn.values())
    assert total == now.count_fills() == sum(column.filled for column in result.columns)
    assert [c.missing for c in result.columns] == [c.filled for c in result.columns]


def play_night(shop, before, **more):
    """Returns the result, the published tables, and how many unchanged rows a rule redrew."""
    result, now = shop.run(**more), Published(shop.warehouse)
    assert result.run_id == now.run_id
    assert result.changes.redraw_reason is None
    now.assert_sound()
    overruled = now.assert_keeps_fills_of(before)
    assert_counts_agree(result, now, before)
    assert result.changes.fills_redrawn.get("rule", 0) == sum(len(now.fills(i)) for i in overruled)
    return result, now, len(overruled)


@pytest.mark.long
def test_thirty_nights(warehouse, cli):
    shop = GrowingShop(warehouse)
    shop.run()
    history, refits, overruled = [Published(warehouse)], [], 0
    history[0].assert_sound()
    kills = dict(enumerate(INCREMENTAL_POINTS, 3))
    for night in range(2, 31):
        shop.ordinary_night()
        source = {**shop.job()["source"], "changed_at": "updated_at" if night % 2 else None}
        if point := kills.pop(night, None):
            refresh = "refit" if point in ("snapshot", "choose", "fit") else None
            job = shop.job(source=source, refresh=refresh)
            assert in_another_process(job, point, kill) == -signal.SIGKILL
            if warehouse.shown_run() == history[-1].run_id:
                assert Published(warehouse, history[-1].source).tables == history[-1].tables
            else:  # It died after it had published.
                history.append(Published(warehouse))
                history[-1].assert_sound()
                history[-1].assert_keeps_fills_of(history[-2])
                shop.ordinary_night()
        if night == 24:
            assert cli("runs", "rollback", warehouse.url).status == 0
            history.pop()
            assert Published(warehouse, history[-1].source).tables == history[-1].tables
        result, now, count = play_night(shop, history[-1], source=source)
        history.append(now)
        refits += [result.changes.refit_reason] * bool(result.changes.refit_reason)
        overruled += count
    assert not kills
    assert overruled > 0
    assert refits
    assert cli("runs", "repeat", warehouse.url).status == 0
    assert all(
        check.passed for check in shop.run(refresh="audit").checks if check.severity == "fail"
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
def test_any_sequence_of_changes(seed, make_warehouse, cli):
    shop, pick = (
        GrowingShop(make_warehouse(("duckdb", "sqlite")[seed % 2]), seed, 120),
        random.Random(seed),
    )
    shop.run()
    history = [Published(shop.warehouse)]
    kept = [history[0].run_id]
    checks = {"drift": {"row_count": "off"}}  # Half the rows may go in a night.
    for _ in range(8):
        actions = [shop.insert, shop.update, shop.reveal, shop.blank, shop.delete]
        for action in pick.choices(actions, k=pick.randint(1, 4)):
            action(pick.choice([1, 3, 10, 25]))
        if len(history) > 1 and history[-2].run_id in kept[-3:] and pick.random() < 0.2:
            assert cli("runs", "rollback", shop.warehouse.url, history[-2].run_id).status == 0
            history = history[-2:-1]
        refresh = pick.choice([None, None, None, "audit", "refit"])
        source = {**shop.job()["source"], "changed_at": pick.choice([None, "updated_at"])}
        history.append(
            play_night(shop, history[-1], refresh=refresh, source=source, checks=checks)[1]
        )
        kept.append(history[-1].run_id)
