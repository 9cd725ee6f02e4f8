"""No part of a secret leaves the process, whatever the shape of its URL."""

import json
import re
from urllib.parse import quote

import polars as pl
import pytest
import sqlalchemy as sa
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mdcore
from mdcore_connectors import SourceError, redaction
from mdcore_connectors.location import locate
from mdcore_connectors.redaction import mask_url, mask_urls, redact
from mdcore_flows import Job, run_job
from mdcore_flows.job.credentials import resolve, without_secrets
from mdcore_flows.job.job_template import job_template
from mdcore_flows.job.options import SourceOptions

# Every secret is made of these words, so that any piece of one can be found again.
WORD = "Qz7secret"
SIGNS = [*" ;'\"&=@/?#:%+,.!$()[]{}\\é", "", "&k=", ";k=", "?k=", "://", "%40"]
secrets = st.lists(st.sampled_from(SIGNS), max_size=3).map(
    lambda signs: WORD + "".join(sign + WORD for sign in signs)
)
SECRET_OPTIONS = [
    *("password", "PWD", "sslpassword", "passcode", "credentials_base64", "access_token"),
    *("key", "sig", "auth", "odbc_connect", "x-amz-signature", "never_heard_of"),
]


@st.composite
def urls(draw):
    def secret():
        text = draw(secrets)
        return quote(text, safe="") if draw(st.booleans()) else text

    def pick(*choices):
        return draw(st.sampled_from(choices))

    scheme = pick("postgresql", "mysql+pymysql", "snowflake", "bigquery", "mssql+pyodbc", "https")
    address = pick("db.example", "db.example:5432", "[::1]:5432", "") + pick("/shop", "/a/b", "")
    place, options = pick("password", "option", "both", "token"), []
    login = pick("", "me@", "me:${PASSWORD}@")
    if place == "token":
        scheme, login = pick("https", "http", "tls"), secret() + pick("@", ":@", ":x-oauth@")
    if place in ("password", "both"):
        login = f"{pick('me', '', 'me@corp.example', '${USER}')}:{secret()}@"
    if place in ("option", "both"):
        options = [f"{pick(*SECRET_OPTIONS)}={secret()}"]
    harmless = st.sampled_from(["sslmode=require", "user=me@corp.example", "role=${ROLE}"])
    options = draw(st.permutations([*options, *draw(st.lists(harmless, max_size=2))]))
    start = pick("?", "?", "?", "&", " ", ",", ";") if options else ""
    return f"{scheme}://{login}{address}{start}{'&'.join(options)}"


@pytest.fixture(autouse=True)
def _forget_secrets(monkeypatch):
    monkeypatch.setattr(redaction, "_known", set())


@pytest.mark.slow
@settings(max_examples=1500, derandomize=True, database=None, deadline=None)
@given(urls())
@example(f"postgresql://db.example&password={WORD}/{WORD}")
@example(f"snowflake://account&password={WORD}/{WORD}")
@example(f"snowflake://[::1]:5432&password={WORD}]{WORD}")
@example(f"postgresql://db.example/shop&sig={WORD}?k={WORD}")
def test_no_shape_of_url_shows_a_secret(url):
    redaction._known.clear()
    places = {"source": url, "destination": {"url": url}, "lineage": {"url": url}}
    job = Job.model_validate({**places, "cluster": url, "alerts": [url]})
    assert WORD not in without_secrets(job).model_dump_json()
    try:
        location = locate(url)
        # A driver's error names the host, the user, the database, or an option that it lacks.
        parsed = location.url
        quoted = [location, parsed.host, parsed.username, parsed.database, *parsed.query]
    except SourceError as error:
        quoted = [error]
    assert WORD not in redact(" ".join(map(str, [*quoted, f"It failed on '{url}'."])))


@pytest.mark.slow
@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(secrets.filter(lambda text: "%40" not in text), st.booleans())
def test_a_referenced_secret_reaches_the_driver_whole(secret, is_option):
    shape = "postgresql://me@h/d?password=${PW}" if is_option else "postgresql://me:${PW}@h/d"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PW", secret)
        url = locate(resolve(shape)).url
    assert (url.query["password"] if is_option else url.password) == secret
    assert (mask_url(shape), redact(f"Wrong: {secret}")) == (shape, "Wrong: ***")


@pytest.mark.parametrize("joint", ["&", " ", ";", ", "])
def test_an_option_without_its_question_mark_is_refused_unquoted(joint):
    url = f"postgresql://me@db.example/shop{joint}password=abc"
    with pytest.raises(SourceError, match=r"write \? before the first option") as caught:
        locate(url)
    assert "abc" not in str(caught.value)
    assert mask_url(url) == url.replace("abc", "***")


def test_an_option_that_was_given_encoded_is_not_encoded_again(monkeypatch):
    monkeypatch.setenv("PW", "this%26that")
    assert sa.make_url(resolve("mysql://h/d?password=${PW}")).query["password"] == "this&that"


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me@db.example:5432/shop?sslmode=verify-full&sslrootcert=/etc/ca.pem",
        "postgresql://etl-user:${secret:db}@db.example/shop?options=-csearch_path%3Dsales",
        "postgresql:///shop?host=/var/run/postgresql&user=me@corp.example",
        "postgresql://etl-user@db.example:${PORT}/shop",
        "snowflake://me:${PW}@account/db/schema?warehouse=small&role=loader",
        "sqlite:////data/me@work/shop.sqlite",
        "tcp://scheduler:8786",
        "${WAREHOUSE_URL}",
        "exports/me@work; what? 50%.csv",
    ],
)
def test_a_url_without_a_secret_stays_as_it_is(url):
    assert mask_url(url) == url


@pytest.mark.parametrize(
    ("text", "masked"),
    [
        (
            "Cannot reach mysql://me:a b;c@h/d: no route.",
            "Cannot reach mysql://me:***@h/d: no route.",
        ),
        ("At postgresql://h:5432/d, ask me@corp.example.", None),
        ("It starts with json:// or jsons://.", None),
        ("(https://h/?key=abc)", "(https://h/?key=***)"),
        ("mssql://h/d;UID=me;PWD=abc", "mssql://h/d;UID=***"),
        ("postgresql://me:forgot-the-host/d", "postgresql://me:***"),
    ],
)
def test_urls_in_a_sentence(text, masked):
    assert mask_urls(text) == (masked or text)


@pytest.mark.slow
def test_the_ledger_and_the_errors_hold_no_secret(make_warehouse, cli, monkeypatch):
    shop = make_warehouse("postgresql")
    shop.add_orders()
    url = sa.make_url(shop.url)
    joint = "&" if url.query else "?"
    monkeypatch.setenv("PW", f"one&{WORD}=x")
    for value in (f"a;{WORD}", f"a'{WORD}", f"a {WORD}", "${PW}"):
        source = {"url": f"{shop.url}{joint}sslpassword={value}", "table": "orders"}
        run_job({"source": source, "monitor": True})
    stored = [
        json.loads(job)["source"]["url"] for (job,) in shop.sql("SELECT job FROM mdcore_runs")
    ]
    assert sorted(url.rpartition("=")[2] for url in stored) == ["${PW}", "***", "***", "***"]
    refused = cli("profile", f"{shop.url}{joint}sslpassword=a&{WORD}=b", "--table", "orders")
    assert (refused.status > 1, WORD in refused.err) == (True, False)


def test_init_puts_a_variable_in_place_of_each_secret():

    source = SourceOptions(url=f"snowflake://me:{WORD}@a/d?passcode={WORD}&role=r", table="t")
    text = job_template("t", source, mdcore.profile(pl.DataFrame({"x": [1.0, None]})))
    wanted = "snowflake://me:${WAREHOUSE_PASSWORD}@a/d?passcode=${WAREHOUSE_PASSCODE}&role=r"
    assert re.search(r'url: "(.*)"', text)[1] == wanted
