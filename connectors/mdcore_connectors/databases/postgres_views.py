"""Replacing PostgreSQL's published views while keeping their owners, grants and options."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from mdcore_connectors.databases.alchemy import AlchemyDatabase
from mdcore_connectors.errors import StatementError
from mdcore_connectors.names import STORE, digest
from mdcore_connectors.sql import Name, Select

# CREATE OR REPLACE VIEW refused the new columns. 42701 means that one moved.
_CHANGED_SHAPE = ("42P16", "42701")
_SETTINGS = """
    SELECT pg_get_userbyid(relowner), coalesce(reloptions, '{}'), current_user
    FROM pg_class WHERE oid = to_regclass(:view)
"""
_GRANTS = """
    SELECT a.privilege_type, p.attname, r.rolname, a.is_grantable, pg_get_userbyid(a.grantor)
    FROM (SELECT NULL AS attname, coalesce(relacl, acldefault('r', relowner)) AS acl
          FROM pg_class WHERE oid = to_regclass(:view)
          UNION ALL
          SELECT attname, attacl FROM pg_attribute WHERE attrelid = to_regclass(:view)) p
    CROSS JOIN aclexplode(p.acl) a LEFT JOIN pg_roles r ON r.oid = a.grantee
"""
_COMMENTS = """
    SELECT attname, description FROM pg_description
    LEFT JOIN pg_attribute ON attrelid = objoid AND attnum = objsubid
    WHERE classoid = to_regclass('pg_catalog.pg_class') AND objoid = to_regclass(:view)
"""
_UNREADABLE_TO_OWNER = """
    SELECT DISTINCT CAST(CAST(d.refobjid AS regclass) AS text)
    FROM pg_rewrite r JOIN pg_depend d ON d.objid = r.oid
    WHERE r.ev_class = to_regclass(:view) AND d.refobjid <> r.ev_class
        AND d.classid = to_regclass('pg_catalog.pg_rewrite')
        AND d.refclassid = to_regclass('pg_catalog.pg_class')
        AND NOT has_table_privilege(CAST(:owner AS name), d.refobjid, 'SELECT')
"""
_CAN_ACT_AS_GRANTOR = """
    SELECT current_setting('role') FROM pg_roles, pg_class c
    WHERE rolname = :grantor AND c.oid = to_regclass(:view)
        AND has_schema_privilege(rolname, relnamespace, 'USAGE')
        AND CASE WHEN CAST(:column AS text) IS NULL
            THEN has_table_privilege(rolname, c.oid, :privilege)
            ELSE has_column_privilege(rolname, c.oid, CAST(:column AS text), :privilege) END
"""


class Grant(NamedTuple):
    privilege: str
    column: str | None
    holder: str | None  # None is PUBLIC.
    is_grantable: bool
    grantor: str


@dataclass(frozen=True)
class Access:
    """The settings that are lost when a view is dropped: owner, options, grants and comments."""

    owner: str
    options: Sequence[str]  # Such as security_invoker=true.
    grants: Sequence[Grant] = ()
    comments: Mapping[str | None, str] = field(default_factory=dict)  # By column.


class StableViews:
    """The views of one published name, during the transaction that swaps them."""

    def __init__(self, db: AlchemyDatabase, views: Mapping[Name, Select]) -> None:
        self._db, self._views = db, views

    @cached_property
    def _access_of_kept_views(self) -> list[Access]:
        """The access of each view to publish that exists already, with the long view last.

        It is empty if the name has not been published before.
        """
        long_view = list(self._views)[-1]
        present = self._db.objects(long_view.schema)
        if long_view.name not in present:
            return []
        return [self._access(view) for view in self._views if view.name in present]

    def repoint(self, view: Name) -> None:
        """Point a view at its new query and keep its access, or create it if it is new."""
        db, query = self._db, self._views[view]
        if not (found := db._query(_SETTINGS, view=db._quote(view))):
            self._add(view)
            return
        owner, options, publisher = found[0]
        db._command("SAVEPOINT repoint")
        try:
            db.create_view(view, query, or_replace=True)
        except StatementError as error:
            if error.code not in _CHANGED_SHAPE:
                raise
            # In place, a view can only gain columns at its end.
            db._command("ROLLBACK TO repoint")
            access = self._access(view)
            db.drop(view, "view")
            db.create_view(view, query)
            self._restore(view, access)
        else:
            self._set_options(view, options)  # Replacing a view clears them.
            if owner != publisher:
                self._let_owner_read(view, owner)
        db._command("RELEASE repoint")

    def retire(self, view: Name) -> None:
        """Drop a numbered view that a smaller m no longer needs.

        If it has comments, or other access than the remaining views, its access is saved, to be
        restored when m rises again.
        """
        db, own = self._db, self._access(view)
        db.drop(view, "view")
        db.drop(_saved_access_table(view), "table")
        if (
            any(
                _comparable_access(own) != _comparable_access(other)
                for other in self._access_of_kept_views
            )
            or own.comments
        ):
            kept = json.dumps([own.owner, own.options, own.grants, list(own.comments.items())])
            db._command(f"CREATE TABLE {db._quote(_saved_access_table(view))} ()")
            db._command(
                f"COMMENT ON TABLE {db._quote(_saved_access_table(view))} IS {_literal(kept)}"
            )

    def _add(self, view: Name) -> None:
        """Create a view. If the name is already published, the view gets the access that fits it.

        That is the access saved by `retire`, or else what the other numbered views have in common.
        """
        db, existing = self._db, self._access_of_kept_views
        db.create_view(view, self._views[view])
        if kept := db._query(_COMMENTS, view=db._quote(_saved_access_table(view))):
            db.drop(_saved_access_table(view), "table")
        if kept and existing:
            self._restore(view, _restored_access(kept[0][1], existing))
        elif numbered := existing[:-1]:
            # A role is given access only if the long view or the default privileges allow it too.
            allowed = [*existing[-1].grants, *self._access(view).grants]
            self._restore(view, _shared_access(numbered, allowed))

    def _access(self, view: Name) -> Access:
        db, name = self._db, self._db._quote(view)
        owner, options, _ = db._query(_SETTINGS, view=name)[0]
        grants = [Grant(*row) for row in db._query(_GRANTS, view=name)]
        return Access(owner, options, grants, dict(db._query(_COMMENTS, view=name)))

    def _restore(self, view: Name, access: Access) -> None:
        """Give a view that was just made exactly this access."""
        db, name = self._db, self._db._quote(view)
        columns = {None, *self._views[view].selected_columns.keys()}
        self._set_options(view, access.options)
        for column, comment in access.comments.items():
            if column in columns:
                target = f"COLUMN {name}.{db._quote(column)}" if column else f"VIEW {name}"
                db._command(f"COMMENT ON {target} IS {_literal(comment)}")
        fresh = self._access(view)
        if fresh.owner != access.owner:
            db._command(f"ALTER VIEW {name} OWNER TO {db._quote(access.owner)}")
            self._let_owner_read(view, access.owner)
        holders = {access.owner, *(grant.holder for grant in fresh.grants)}
        commands = [f"REVOKE ALL ON {name} FROM {', '.join(map(self._role, holders))}"]
        grants = [grant for grant in access.grants if grant.column in columns]
        commands += [self._grant_statement(name, g) for g in grants if g.grantor == access.owner]
        db._command("; ".join(commands))
        for grant in grants:
            if grant.grantor != access.owner:
                self._grant_as_grantor(name, grant)

    def _grant_as_grantor(self, name: str, grant: Grant) -> None:
        """Repeat a grant as the role that first gave it, so that this role can still revoke it.

        If we may not act as that role, the grant is made as the current one.
        """
        db, command = self._db, self._grant_statement(name, grant)
        privilege = f"{grant.privilege} WITH GRANT OPTION"
        values = {"grantor": grant.grantor, "column": grant.column, "privilege": privilege}
        for (own_role,) in db._query(_CAN_ACT_AS_GRANTOR, view=name, **values):
            db._command("SAVEPOINT pass_on")
            try:
                db._command(f"SET LOCAL ROLE {db._quote(grant.grantor)}; {command}")
            except StatementError as error:
                if error.code != "42501":
                    raise
                db._command("ROLLBACK TO pass_on")
            else:
                db._query("SELECT set_config('role', :role, true)", role=own_role)
                return
        db._command(command)

    def _grant_statement(self, name: str, grant: Grant) -> str:
        part = f" ({self._db._quote(grant.column)})" if grant.column else ""
        option = " WITH GRANT OPTION" if grant.is_grantable else ""
        return f"GRANT {grant.privilege}{part} ON {name} TO {self._role(grant.holder)}{option}"

    def _role(self, holder: str | None) -> str:
        return self._db._quote(holder) if holder else "PUBLIC"

    def _set_options(self, view: Name, options: Sequence[str]) -> None:
        pairs = (option.split("=", 1) for option in options)
        if listed := ", ".join(f"{key} = {_literal(value)}" for key, value in pairs):
            self._db._command(f"ALTER VIEW {self._db._quote(view)} SET ({listed})")

    def _let_owner_read(self, view: Name, owner: str) -> None:
        """Grant the view's owner SELECT on the tables behind it.

        A view reads with its owner's rights, and another role created this run's tables.
        """
        db = self._db
        for (table,) in db._query(_UNREADABLE_TO_OWNER, view=db._quote(view), owner=owner):
            db._command(f"GRANT SELECT ON {table} TO {db._quote(owner)}")


def _saved_access_table(view: Name) -> Name:
    """An empty table whose comment holds a dropped view's access."""
    return Name(STORE, f"access_{digest(str(view), 32)}")


def _comparable_access(access: Access) -> tuple[str, set[str], set[Grant]]:
    return access.owner, set(access.options), set(access.grants)


def _shared_access(siblings: Sequence[Access], allowed: Sequence[Grant]) -> Access:
    """The first sibling's access, with only the grants that all siblings and `allowed` have."""
    first = siblings[0]
    reach = {(grant.privilege, grant.column, grant.holder) for grant in allowed}
    grants = [
        grant
        for grant in first.grants
        if all(grant in sibling.grants for sibling in siblings)
        if reach & {(grant.privilege, column, grant.holder) for column in (grant.column, None)}
    ]
    return replace(first, grants=grants, comments={})


def _restored_access(kept: str, others: Sequence[Access]) -> Access:
    """A dropped view's saved access, without the roles that can no longer use any other view."""
    owner, options, grants, comments = json.loads(kept)
    current = {grant.holder for other in others for grant in other.grants}
    return Access(
        owner if owner in current else others[0].owner,
        options,
        [grant for grant in (Grant(*row) for row in grants) if grant.holder in current],
        dict(comments),
    )


def _literal(text: str) -> str:
    """Quote a string. A backslash needs no escape, as standard_conforming_strings is on."""
    return "'" + text.replace("'", "''") + "'"
