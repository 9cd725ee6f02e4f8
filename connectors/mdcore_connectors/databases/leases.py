"""Locks for a warehouse that has none: leases, which expire if their holder dies.

They need no transaction, row lock or unique key, only that a query sees the inserts before it. A
run inserts its claim and then reads. Of two that do so at once, at least one sees the other, so at
most one finds itself alone. Times are the warehouse's own, as hosts' clocks differ.
"""

import random
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy.schema import CreateTable

from mdcore_connectors import sql
from mdcore_connectors.databases.base import Database
from mdcore_connectors.databases.locks import LeaseTerms, lock_busy_error, wait_for
from mdcore_connectors.errors import LockBusyError, SourceError, StatementError, WarehouseError
from mdcore_connectors.names import digest
from mdcore_connectors.sql import Name

# A claim ends by one more row, since a delete can conflict with another job's insert.
_ENDED = 0
_RENEWALS_PER_TERM = 4
_MOST_ENDED = 10
_TIE_SECONDS = 20.0

Wait = Callable[[Callable[[], bool]], bool]


@dataclass
class _Lease:
    key: str
    holder: str
    expires: int  # In milliseconds since 1970, by the warehouse's clock.
    renewed: tuple[float, float]  # This host's two clocks, just before that.
    is_lost: bool = False

    @property
    def age(self) -> float:
        """The monotonic clock stands still while a host sleeps, and the other can be set back."""
        return max(now - then for now, then in zip(_clocks(), self.renewed, strict=True))


def _clocks() -> tuple[float, float]:
    return time.monotonic(), time.time()


class Leases:
    """`db` is a connection for the leases alone, so that a long statement cannot delay them."""

    def __init__(self, db: Database, terms: LeaseTerms) -> None:
        self._db, self._seconds = db, terms.seconds
        self._name = Name(terms.schema or db.default_schema, terms.table)
        self._table = self._name.definition(
            *(sa.Column(sql.quoted(name), sa.String(32)) for name in ("lock_id", "holder")),
            sa.Column(sql.quoted("expires"), sa.BigInteger),
        )
        self._held: dict[str, _Lease] = {}
        self._in_use, self._closed = threading.RLock(), threading.Event()
        self._create_table()
        threading.Thread(target=self._keep_renewing, daemon=True).start()

    def _create_table(self) -> None:
        for tries_left in (3, 2, 1, 0):
            try:
                if self._db.find(self._name) is None:
                    self._db.ensure_schema(self._name.schema)
                    self._db.execute(CreateTable(self._table, if_not_exists=True))
                return
            except StatementError as error:
                if not tries_left or self._db.is_denied(error):
                    raise
                time.sleep(random.uniform(0.1, 0.5))  # Another run may be creating it too.

    def _add(self, key: str, holder: str, expires: int) -> None:
        row = {"lock_id": digest(key, 32), "holder": holder, "expires": expires}
        self._db.insert(self._table, [row])
        self._db.see_latest_commits()

    def _now(self) -> int:
        return int(self._db.clock() * 1000)

    def _claims(self, key: str) -> dict[str, set[int]]:
        table, found = self._table, defaultdict(set)
        query = sa.select(table.c.holder, table.c.expires).where(table.c.lock_id == digest(key, 32))
        for holder, expires in self._db.execute(query):
            found[holder].add(int(expires))
        return dict(found)

    def _rivals(self, key: str, own: str = "") -> tuple[dict[str, float], dict[str, set[int]]]:
        """The seconds that each other live claim has left, and all the rows by their holder."""
        now = self._now()  # First, so that a claim that is renewed meanwhile counts as live.
        claims = self._claims(key)
        live = {
            holder: (max(ends) - now) / 1000
            for holder, ends in claims.items()
            if holder != own and _ENDED not in ends and max(ends) > now
        }
        return live, claims

    def acquire(self, key: str, wait: Wait, seconds: float) -> None:
        if key in self._held:
            return
        rivals: dict[str, float] = {}

        def attempt() -> bool:
            nonlocal rivals
            with self._in_use:
                rivals, _ = self._rivals(key)
            return not rivals and self._claim(key)

        if not wait(attempt):
            left = max(rivals.values(), default=self._seconds)
            raise LockBusyError(
                f"{lock_busy_error(key, seconds)} If that run was killed, its lease expires in "
                f"{left:.0f} s."
            )

    def _claim(self, key: str) -> bool:
        with self._in_use:
            lease = _Lease(key, secrets.token_hex(16), 0, _clocks())
            lease.expires = self._now() + int(self._seconds * 1000)
            self._add(key, lease.holder, lease.expires)
        outcome: list[bool] = []

        def is_decided() -> bool:
            with self._in_use:
                rivals, claims = self._rivals(key, lease.holder)
                if not rivals:
                    outcome.append(self._take(lease, claims))
                # In a tie, the first in the alphabet waits for the others to withdraw.
                return not rivals or min(rivals) < lease.holder

        try:
            wait_for(is_decided, min(_TIE_SECONDS, self._seconds / 2))
        finally:
            if not any(outcome):
                self._end(key, lease.holder)
        if not any(outcome):
            time.sleep(random.uniform(0, 0.5))
        return any(outcome)

    def _take(self, lease: _Lease, claims: dict[str, set[int]]) -> bool:
        """End the expired claims, so that a holder that was only slow learns of its loss."""
        if claims.pop(lease.holder, None) != {lease.expires}:
            return False
        for holder, ends in claims.items():
            if _ENDED not in ends:
                self._add(lease.key, holder, _ENDED)
        if len(claims) > _MOST_ENDED:
            with suppress(StatementError):  # A later run tries again.
                self._db.execute(sa.delete(self._table).where(self._table.c.holder.in_([*claims])))
        self._held[lease.key] = lease
        return True

    def _end(self, key: str, holder: str) -> None:
        with self._in_use, suppress(WarehouseError, SourceError):  # Then it expires.
            self._add(key, holder, _ENDED)

    def _renew(self, lease: _Lease) -> None:
        """A lease that lapsed is still good, if nobody has claimed it since."""
        before, expires = _clocks(), self._now() + int(self._seconds * 1000)
        self._add(lease.key, lease.holder, expires)
        has_lapsed = self._now() >= lease.expires
        rivals, claims = self._rivals(lease.key, lease.holder)
        own = claims.get(lease.holder, set())
        if lease.expires not in own or _ENDED in own or (has_lapsed and rivals):
            lease.is_lost = True
            self._end(lease.key, lease.holder)
        lease.expires, lease.renewed = expires, before

    def _renew_if_older(self, seconds: float) -> None:
        for lease in list(self._held.values()):
            if lease.age >= seconds and not lease.is_lost:
                with self._in_use:
                    if lease.age >= seconds and lease.key in self._held:
                        self._renew(lease)

    def _keep_renewing(self) -> None:
        pause = self._seconds / _RENEWALS_PER_TERM
        while not self._closed.wait(pause / 4):
            with suppress(WarehouseError, SourceError):  # `require` reports one that lasts.
                self._renew_if_older(pause)

    def require(self, is_urgent: bool = False) -> None:
        """Raise unless each lease has half its term left. `is_urgent` asks the warehouse anyway."""
        self._renew_if_older(0 if is_urgent else self._seconds / 2)
        if lost := [lease.key for lease in list(self._held.values()) if lease.is_lost]:
            raise WarehouseError(
                f"This run lost its lease on {lost[0]} to another run, so it stopped and published "
                "nothing. Run the job again; if its host can pause for long, raise `state.lease`."
            )

    def release(self, key: str) -> None:
        with self._in_use:
            if (lease := self._held.pop(key, None)) and not lease.is_lost:
                self._end(key, lease.holder)

    def close(self) -> None:
        self._closed.set()
        with self._in_use:
            for key in list(self._held):
                self.release(key)
            self._db.close()


class LeasedDatabase(Database):
    """A database whose locks are leases."""

    _leases: Leases | None = None

    def lock(self, key: str) -> None:
        if self._leases is None:
            self.require_destination()
            own = type(self)(self.location, False, self.wait)
            try:
                self._leases = Leases(own, self.lease_terms)
            except BaseException:
                own.close()
                raise
            self.before_writing = self._leases.require
        self._leases.acquire(key, lambda attempt: self._wait_for(attempt, None, 3), self.wait)
        self.see_latest_commits()

    def unlock(self, key: str) -> None:
        if self._leases:
            self._leases.release(key)

    def confirm_locks(self) -> None:
        if self._leases:
            self._leases.require(is_urgent=True)

    @property
    def longest_dead_lock(self) -> float:
        return 1.5 * self.lease_terms.seconds

    def close(self) -> None:
        self.disconnect()
        if self._leases:
            self._leases.close()
            self._leases = None
