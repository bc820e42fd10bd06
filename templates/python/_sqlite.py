"""Runs :server queries on the standard sqlite3 module."""

from __future__ import annotations

import sqlite3
import threading
import time
import warnings
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import islice
from typing import Any
from weakref import WeakValueDictionary

from ._base import SquealError
from ._calls import Arguments, Plan, Result, Rows, finish, read_rows
from ._stored import Misfit, Unstorable, bind_value, read_cell
from ._values import invalid_variables

_PIECE_ROWS = 500
# How many of SQLite's instructions run between two looks at the clock.
_CLOCK_STEPS = 10_000
# The lowest rowid. It stands for "no insert".
_NO_ROWID = -(2**63)
_HAS_FOREIGN_KEYS = "SELECT 1 FROM sqlite_schema AS one, pragma_foreign_key_list(one.name) LIMIT 1"


class _Shared:
    """What the calls on one connection have in common, for as long as any of them runs."""

    def __init__(self) -> None:
        # Calls take turns, or one would land in another's transaction and be rolled back with it.
        self.turn = threading.RLock()
        self.streams: set[_Stream] = set()


# By id, since a connection takes no weak reference.
_shared: WeakValueDictionary[int, _Shared] = WeakValueDictionary()
_shared_lock = threading.RLock()


def _find_shared(connection: sqlite3.Connection) -> _Shared:
    with _shared_lock:
        return _shared.setdefault(id(connection), _Shared())


def _unhex(text: str | None) -> bytes | None:
    try:
        return None if text is None else bytes.fromhex(str(text))
    except ValueError:
        return None


def _execute(connection: sqlite3.Connection, sql: str, parameters: Sequence[Any] = ()) -> sqlite3.Cursor:
    cursor = sqlite3.Cursor(connection)
    try:
        return cursor.execute(sql, parameters)
    except sqlite3.OperationalError as error:
        # SQLite has unhex from 3.41 on. Lists and rows need it for their bytes.
        if str(error) != "no such function: unhex":
            raise
    connection.create_function("unhex", 1, _unhex, deterministic=True)
    return cursor.execute(sql, parameters)


@contextmanager
def _turn(connection: sqlite3.Connection, shared: _Shared) -> Iterator[None]:
    with shared.turn:
        text_factory, connection.text_factory = connection.text_factory, str
        try:
            yield
        finally:
            connection.text_factory = text_factory


@contextmanager
def _time_limit(connection: sqlite3.Connection, plan: Plan) -> Iterator[None]:
    if "timeoutMs" not in plan:
        yield
        return
    deadline = time.monotonic() + plan["timeoutMs"] / 1000
    connection.set_progress_handler(lambda: time.monotonic() > deadline, _CLOCK_STEPS)
    try:
        yield
    except sqlite3.OperationalError as error:
        if str(error) != "interrupted" or time.monotonic() <= deadline:
            raise
        raise SquealError("TIMEOUT", f"{plan['name']}: it ran past {plan['timeoutMs']} ms.", 504) from error
    finally:
        connection.set_progress_handler(None, 0)


def _enforce_foreign_keys(connection: sqlite3.Connection) -> bool:
    """Turns foreign keys on, as the server has them. True if they were off."""
    if _execute(connection, "PRAGMA foreign_keys").fetchall()[0][0]:
        return False
    if not connection.in_transaction:
        _execute(connection, "PRAGMA foreign_keys = ON")
        return True
    if _execute(connection, _HAS_FOREIGN_KEYS).fetchall():
        advice = "Run PRAGMA foreign_keys = ON when you connect."
        warnings.warn(f"Foreign keys are off, and cannot be turned on inside your transaction. {advice}", RuntimeWarning)
    return False


def _is_autocommit(connection: sqlite3.Connection) -> bool:
    # Python 3.12 adds `autocommit`, which overrules `isolation_level` where it is a bool.
    autocommit = getattr(connection, "autocommit", None)
    return autocommit if isinstance(autocommit, bool) else connection.isolation_level is None


@contextmanager
def _transaction(connection: sqlite3.Connection, writes: bool) -> Iterator[None]:
    """All or nothing. As ever with sqlite3, the caller commits a write unless the connection is in autocommit."""
    is_nested = connection.in_transaction
    had_keys_off = writes and _enforce_foreign_keys(connection)
    try:
        # A transaction that has read could not wait for the write lock, so it is taken first.
        _execute(connection, "SAVEPOINT squeal" if is_nested else "BEGIN IMMEDIATE" if writes else "BEGIN")
        try:
            yield
            if is_nested or not writes or _is_autocommit(connection):
                _execute(connection, "RELEASE squeal" if is_nested else "COMMIT")
        except BaseException:
            # OR ROLLBACK, RAISE(ROLLBACK) and an interrupted write end the transaction themselves.
            if connection.in_transaction:
                for statement in ["ROLLBACK TO squeal", "RELEASE squeal"] if is_nested else ["ROLLBACK"]:
                    _execute(connection, statement)
            raise
    finally:
        if had_keys_off and not connection.in_transaction:
            _execute(connection, "PRAGMA foreign_keys = OFF")


def _bind(given: Arguments, statement: Plan, earlier: list[Result]) -> list[Any]:
    def bind(slot: Plan) -> Any:
        if "step" in slot:
            return given.find_cell(slot, earlier)
        name = slot["variable"]
        target = {**slot, "schema": given.plan["variables"]["properties"][name]}
        return bind_value(target, given.values, name, f"/{name}")

    try:
        return [bind(slot) for slot in statement["slots"]]
    except Unstorable as fault:
        raise invalid_variables(given.plan["name"], fault.path, fault.message) from None


def _align(plan: Plan, statement: Plan, cursor_names: list[str], rows: Rows) -> Rows:
    """Behind a `*`, the live table may have more columns than the schema files, or have them in another order."""
    names = statement.get("names")
    if names is None or names == cursor_names:
        return rows
    found = [name.lower() for name in cursor_names]
    for name in names:
        if found.count(name.lower()) != 1:
            raise SquealError("INVALID_RESULT", f'{plan["name"]}: the database does not give exactly one column "{name}".')
    positions = [found.index(name.lower()) for name in names]
    return [[row[position] for position in positions] for row in rows]


def _list_names(cursor: sqlite3.Cursor) -> list[str]:
    return [column[0] for column in cursor.description or ()]


@contextmanager
def _reporting_misfits(plan: Plan) -> Iterator[None]:
    try:
        yield
    except Misfit as misfit:
        raise SquealError("INVALID_RESULT", f"{plan['name']}: {misfit}") from None


def _run(connection: sqlite3.Connection, plan: Plan, statement: Plan, parameters: list[Any]) -> Result:
    effect = statement.get("effect")
    if effect == "mayInsert":
        # Only an insert can set last_insert_rowid(), which otherwise stays as an earlier one left it.
        _execute(connection, "CREATE TEMP TABLE IF NOT EXISTS squeal_last_insert (unused)")
        _execute(connection, "REPLACE INTO temp.squeal_last_insert (rowid) VALUES (?)", [_NO_ROWID])
    with closing(_execute(connection, statement["text"], parameters)) as cursor:
        rows = _align(plan, statement, _list_names(cursor), cursor.fetchall())
    if effect is None:
        return Result(rows, len(rows))
    [(changes, rowid)] = _execute(connection, "SELECT changes(), last_insert_rowid()").fetchall()
    count = len(rows) or changes
    has_inserted = count > 0 if effect == "inserts" else effect == "mayInsert" and rowid != _NO_ROWID
    return Result(rows, count, rowid if has_inserted else None)


def _run_all(connection: sqlite3.Connection, plan: Plan, given: Arguments) -> Any:
    results: list[Result] = []
    with _time_limit(connection, plan):
        for statement in given.statements:
            results.append(_run(connection, plan, statement, _bind(given, statement, results)))
    with _reporting_misfits(plan):
        return finish(plan, given.statements[-1], results, read_cell)


class _Stream:
    """The rows of a stream that its caller has not asked for yet."""

    def __init__(self, connection: sqlite3.Connection, plan: Plan, statement: Plan, parameters: list[Any]) -> None:
        self.connection, self.plan = connection, plan
        with _time_limit(connection, plan):
            self.cursor = _execute(connection, statement["text"], parameters)
        self.names = _list_names(self.cursor)
        self.rows: Iterator[Any] = self.cursor
        self.failure: Exception | None = None

    def fetch(self, limit: int | None) -> list[Any]:
        if self.failure:
            raise self.failure
        with _time_limit(self.connection, self.plan):
            return list(islice(self.rows, limit))

    def detach(self) -> None:
        """Moves the remaining rows into memory. An error is kept for the stream's own caller."""
        try:
            self.rows = iter(self.fetch(None))
        except (sqlite3.Error, SquealError) as error:
            self.failure = error


def call(connection: sqlite3.Connection, plan: Plan, variables: dict[str, Any]) -> Any:
    given, shared = Arguments(plan, variables), _find_shared(connection)
    with _turn(connection, shared):
        if "writes" not in plan and len(given.statements) == 1:
            return _run_all(connection, plan, given)
        # A running statement might see what its connection writes.
        while shared.streams:
            shared.streams.pop().detach()
        with _transaction(connection, "writes" in plan):
            return _run_all(connection, plan, given)


def stream(connection: sqlite3.Connection, plan: Plan, variables: dict[str, Any]) -> Iterator[Any]:
    given, shared = Arguments(plan, variables), _find_shared(connection)
    statement = given.statements[0]
    with _turn(connection, shared):
        rows = _Stream(connection, plan, statement, _bind(given, statement, []))
        shared.streams.add(rows)
    try:
        while True:
            with _turn(connection, shared):
                piece = rows.fetch(_PIECE_ROWS)
            if not piece:
                return
            with _reporting_misfits(plan):
                read = read_rows(plan, statement, _align(plan, statement, rows.names, piece), read_cell)
            yield from read
    finally:
        # A stream that is dropped may be closed late, after its connection.
        with shared.turn, suppress(sqlite3.ProgrammingError):
            shared.streams.discard(rows)
            rows.cursor.close()


# A connection belongs to the thread that opened it, so the async twins run in place.


async def call_async(connection: sqlite3.Connection, plan: Plan, variables: dict[str, Any]) -> Any:
    return call(connection, plan, variables)


async def stream_async(connection: sqlite3.Connection, plan: Plan, variables: dict[str, Any]) -> AsyncIterator[Any]:
    for row in stream(connection, plan, variables):
        yield row
