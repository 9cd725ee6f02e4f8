"""Running the rehearsal's pieces in order, and saying what each found."""

from collections.abc import Callable, Sequence

import sqlalchemy as sa

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database
from mdcore_connectors.doctor.findings import Finding
from mdcore_connectors.doctor.rehearsal import Rehearsal
from mdcore_connectors.errors import SourceError, StatementError, WarehouseError
from mdcore_connectors.redaction import redact
from mdcore_connectors.sources import DatabaseSource, Selection
from mdcore_connectors.storage.publication import Destination

Action = Callable[[], str | None]
_ANOTHER_ROLE = (
    "If another role made the ledger here, run as that role, or have it grant SELECT, INSERT, "
    "UPDATE and DELETE on its tables mdcore_*."
)
_NOT_A_PRIVILEGE = "No privilege seems to be missing. Please report this, with the output."


class Examination:
    def __init__(self) -> None:
        self.findings: list[Finding] = []

    def attempt(
        self,
        check: str,
        title: str,
        action: Action,
        needs: Sequence[str] = (),
        remedy: Callable[[Exception], str] = lambda error: "",
    ) -> None:
        if unmet := [f for f in self.findings if f.check in needs and f.outcome != "works"]:
            why = f"It needs: {unmet[0].title[0].lower()}{unmet[0].title[1:]}."
            self.findings.append(Finding(check, title, "skipped", why))
            return
        try:
            self.findings.append(Finding(check, title, "works", action() or ""))
        # A fault in a driver or in mdcore is a finding too, and the objects must still be removed.
        except Exception as error:
            self.findings.append(Finding(check, title, "fails", _words(error), remedy(error)))

    def connect(self, databases: Sequence[Database]) -> None:
        def action() -> None:
            for db in databases:
                db.execute(sa.select(sql.number(1)))

        self.attempt("connect", "Connect", action)

    def read(self, db: Database, table: str) -> None:
        def action() -> str:
            source = DatabaseSource(db, Selection(table))
            first = sql.everything(source.relation).limit(100).subquery("q")
            columns = db.describe(first)
            rows = sum(chunk.height for chunk in db.read(first, columns))
            copied = [c.name for c in columns if c.form in ("json", "other")]
            remark = f" These are copied and not filled: {', '.join(copied)}." * bool(copied)
            return f"{len(columns)} columns, tried on {rows} rows.{remark}"

        def remedy(error: Exception) -> str:
            # A table that the role may not read often looks like one that is not there.
            return f"If the name is right: {db.grants(None, None)['read']}"

        self.attempt("read", f"Read {table}", action, ["connect"], remedy)

    def write(self, open_destination: Callable[[], Destination]) -> None:
        opened: list[Destination] = []

        def find_destination() -> None:
            opened.append(open_destination())
            opened[0].db.require_destination()
            opened[0].has_ledger()  # It refuses a newer format, and a user's table of that name.

        def remedy(error: Exception) -> str:
            state = opened[0].state if opened else None
            if not (state and isinstance(error, WarehouseError) and state.db.is_denied(error)):
                return ""
            grants = state.db.grants(state.schema, state.schema)["write"]
            return f"{grants}\n{_ANOTHER_ROLE}"

        self.attempt("destination", "Serve as a destination", find_destination, ["connect"], remedy)
        if self.findings[-1].outcome != "works":
            return
        trial, drop = Rehearsal(opened[0]), _granting(opened[0].db, opened[0], "drop")
        try:
            self._rehearse(opened[0], trial)
        finally:
            left = f"Drop what starts with {', '.join(trial.prefixes)}."
            title = "Remove the test objects"
            self.attempt("drop", title, trial.remove, (), lambda error: f"{drop(error)} {left}")

    def _rehearse(self, destination: Destination, trial: Rehearsal) -> None:
        db, state = destination.db, destination.state.db

        def piece(
            check: str, title: str, action: Action, needs: str, on: Database, privilege: str = ""
        ) -> None:
            self.attempt(
                check, title, action, [needs], _granting(on, destination, privilege or check)
            )

        piece("create_schema", "Find or create the schemas", trial.create_schemas, "connect", db)
        piece("create_table", "Create a table", trial.create_table, "create_schema", state)
        piece("write", "Insert, update and delete", trial.change_rows, "create_table", state)
        piece("lock", "Keep a second run out", trial.lock, "create_table", state, "write")
        piece("load", "Load each type", trial.load, "create_schema", db, "create_table")
        piece("complete", "Build completed tables", trial.complete, "load", db, "create_table")
        piece("create_view", "Publish views", trial.publish, "complete", db)
        piece("incremental", "Keep fills overnight", trial.run_a_night, "create_view", db, "write")


def _words(error: Exception) -> str:
    if isinstance(error, StatementError):
        return f"{error.detail}."
    is_known = isinstance(error, WarehouseError | SourceError)
    return redact(str(error) if is_known else f"{type(error).__name__}: {error}").rstrip(".") + "."


def _granting(db: Database, destination: Destination, privilege: str) -> Callable[[Exception], str]:
    schemas = destination.schema, destination.store.schema
    if db is not destination.db:
        schemas = destination.state.schema, destination.state.schema

    def remedy(error: Exception) -> str:
        if isinstance(error, WarehouseError) and db.is_denied(error):
            return db.grants(*schemas)[privilege]
        is_explained = isinstance(error, SourceError) or getattr(error, "transient", False)
        return "" if is_explained else _NOT_A_PRIVILEGE

    return remedy
