"""Jobs on one table leave each other alone, and old reports go."""

from pathlib import Path

import pytest

from mdcore_flows import ChecksFailedError, run_job

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_runs")]
STRICT = {"checks": {"max_missing": {"amount": 0}}}


@pytest.fixture
def shop(make_warehouse):
    warehouse = make_warehouse("sqlite")
    warehouse.add_orders()
    return warehouse


def outcome(job):
    try:
        return run_job(job, force=True)
    except ChecksFailedError as error:
        return error.result


def test_a_monitor_runs_beside_the_nightly_job_and_closes_nothing(warehouse):
    warehouse.add_orders()
    watch, seen = {**warehouse.job(destination={"lock_wait": 0}), "monitor": True}, []

    def progress(step, share):
        if (step, share) == ("store", 0):
            seen.append(run_job(watch).status)

    run_job(warehouse.job(), progress=progress)
    assert (seen, warehouse.statuses()) == (["checked"], ["published", "checked"])


def test_each_job_has_its_own_retention(shop, cli):
    nightly = {**shop.job(), "retention": {"good_runs": 4}}
    kept = {outcome(job).run_id for job in (*[nightly] * 4, nightly | STRICT)}
    for name in ("one", "another"):
        outcome({**shop.job(), **STRICT, "monitor": True, "name": name})
    assert shop.stored_runs() == kept
    assert cli("runs", "prune", shop.url, "--json").json["pruned"] == []


def test_accept_finds_the_job_with_the_problem_or_asks(shop, cli):
    watch = {**shop.job(), "monitor": True, "name": "watch"}
    rejected = outcome(shop.job() | STRICT).run_id
    outcome(watch)
    assert cli("runs", "accept", shop.url, "--json").json["accepted"] == [rejected]
    both = [outcome(job | STRICT).run_id for job in (shop.job(), watch)]
    asked = cli("runs", "accept", shop.url)
    assert (asked.status, [run_id in asked.err for run_id in both]) == (2, [True, True])


def test_a_monitor_leaves_a_folders_staged_files(shop):
    job = shop.job(destination={"url": "out/"})
    run_job(job)
    (manifest,) = Path("out/.mdcore").glob("*.files.json")
    staged = manifest.with_name(manifest.name.replace("files.json", "any.staged"))
    staged.touch()
    run_job({**job, "monitor": True})
    assert staged.exists()


def reports():
    pages = Path("mdcore-reports").glob("*.html")
    return {str(path.resolve()) for path in pages if path.name != "index.html"}


def test_reports_follow_retention(shop, cli):
    nightly = {**shop.job(), "retention": {"good_runs": 2}}
    watch = {**shop.job(), "monitor": True, "retention": {"monitor_reports": 3}}
    first = outcome(nightly)
    Path(first.data_docs).touch()
    Path("mdcore-reports/mine.html").touch()
    published = [outcome(nightly).report for _ in range(2)]
    assert run_job(nightly).status == "skipped"
    checked = [outcome(watch).report for _ in range(4)]
    mine = str(Path("mdcore-reports/mine.html").resolve())
    assert reports() == {mine, *published, *checked[1:]}
    assert cli("runs", "show", shop.url, first.run_id, "--json").json["report"] is None
    cli("runs", "prune", shop.url, "--good-runs", 1, "--monitor-reports", 1)
    assert reports() == {mine, published[1], checked[3]}


def test_the_report_that_an_open_alert_names_stays(shop, webhook):
    job = {**shop.job(), **STRICT, "alerts": f"json://{webhook.address}"}
    rejected = [outcome(job).report for _ in range(3)]
    assert rejected[0] in webhook.received[0]["message"]
    assert reports() == {rejected[0], rejected[2]}
    run_job({**job, "checks": {}})
    run_job({**job, "checks": {}}, force=True)
    assert rejected[0] not in reports()
