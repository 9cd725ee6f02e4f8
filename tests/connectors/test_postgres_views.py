"""A stable view keeps its grants, owner, options and comments, however it is changed."""

import uuid

import pytest
import sqlalchemy as sa

from mdcore_connectors.names import STORE
from mdcore_connectors.sql import Name


@pytest.fixture
def warehouse(make_warehouse):
    warehouse = make_warehouse("postgresql")
    warehouse.sql(f"CREATE SCHEMA {STORE}", f"CREATE TABLE {STORE}.t AS SELECT 1 a, 2 b, 3 c")
    return warehouse


@pytest.fixture
def roles(warehouse):
    names = [f"mdcore_{uuid.uuid4().hex[:10]}" for _ in range(3)]
    warehouse.sql(*(f"CREATE ROLE {name}" for name in names))
    yield names
    warehouse.sql(f"DROP OWNED BY {', '.join(names)} CASCADE", f"DROP ROLE {', '.join(names)}")


def publish(warehouse, columns, m=2, retired=()):
    query = sa.select(Name(STORE, "t").table(columns))
    views = {Name("public", f"v_{k}"): query for k in [*range(1, m + 1), "long"]}
    with warehouse.open() as db:
        db.swap_views(views, [Name("public", f"v_{k}") for k in retired], lambda: None)


def access(warehouse, view):
    return warehouse.sql(
        "SELECT relowner, reloptions, obj_description(c.oid), attname, "
        "col_description(c.oid, attnum), "
        "array(SELECT unnest(coalesce(relacl, acldefault('r', relowner)))::text ORDER BY 1), "
        "array(SELECT unnest(attacl)::text ORDER BY 1) "
        "FROM pg_class c JOIN pg_attribute ON attrelid = c.oid "
        f"WHERE relname = '{view}' AND attname IN ('a', 'b') ORDER BY attname"
    )


def readers(warehouse, view, roles):
    return [
        r for r in roles if warehouse.one(f"SELECT has_table_privilege('{r}', '{view}', 'SELECT')")
    ]


def test_a_changed_view_has_exactly_its_old_access(warehouse, roles):
    barred, lead, owner = roles
    warehouse.sql(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {barred}, PUBLIC")
    publish(warehouse, "abc")
    warehouse.sql(
        f"REVOKE ALL ON v_1, v_2 FROM {barred}, PUBLIC",
        f"ALTER VIEW v_1 OWNER TO {owner}",
        f"REVOKE DELETE ON v_1 FROM {owner}",
        f"GRANT SELECT ON v_1 TO {lead} WITH GRANT OPTION",
        "GRANT SELECT (b, c) ON v_2 TO PUBLIC",
        "ALTER VIEW v_2 SET (security_barrier = true, security_invoker = true)",
        r"COMMENT ON VIEW v_1 IS 'It''s 100% \ :ours'",
        "COMMENT ON COLUMN v_1.b IS 'In euros'",
        f"SET ROLE {lead}",
        f"GRANT SELECT (a) ON v_1 TO {barred}",
    )
    views = ("v_1", "v_2", "v_long")
    before = [access(warehouse, view) for view in views]
    for columns in ("abc", "ba"):  # In place, and made anew.
        publish(warehouse, columns)
        assert [access(warehouse, view) for view in views] == before
        assert warehouse.sql(f"SET ROLE {barred}", "SELECT a FROM v_1") == [(1,)]


def test_a_view_that_is_added_is_as_open_as_the_others(warehouse, roles):
    barred, everywhere, partly = roles
    warehouse.sql(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {barred}")
    publish(warehouse, "ab")
    warehouse.sql(
        f"REVOKE ALL ON v_1, v_2, v_long FROM {barred}",
        f"GRANT SELECT ON v_1, v_2, v_long TO {everywhere}",
        f"GRANT SELECT ON v_1, v_2 TO {partly}",
    )
    publish(warehouse, "ab", m=3)
    assert readers(warehouse, "v_3", roles) == [everywhere]


def test_a_view_that_returns_has_its_old_grants_less_those_since_revoked(warehouse, roles):
    barred, staying, leaving = roles
    warehouse.sql(f"ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO {', '.join(roles)}")
    publish(warehouse, "ab", m=3)
    objects = warehouse.objects()
    warehouse.sql(f"REVOKE ALL ON v_3 FROM {barred}")
    publish(warehouse, "ab", retired=[3])
    warehouse.sql(f"REVOKE ALL ON ALL TABLES IN SCHEMA public FROM {leaving}")
    publish(warehouse, "ab", m=3)
    assert (readers(warehouse, "v_3", roles), warehouse.objects()) == ([staying], objects)
