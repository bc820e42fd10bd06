"""Runs :server queries on psycopg 3. The work is written once, as generators that yield statements."""

from __future__ import annotations

import asyncio
import itertools
import threading
import time
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from psycopg.pq import TransactionStatus

from ._calls import Arguments, Plan, Result, finish, read_rows, unexpected
from ._text import array_text, field_texts, read_text, write_text

Row = list[str | None]
AnyConnection = psycopg.Connection[Any] | psycopg.AsyncConnection[Any]


_Work = Generator[tuple[str, Row], Result, Any]

_PIECE_ROWS = 500
_MAX_ATTEMPTS = 10

# Each setting that decides how Postgres computes or prints: the server's value, then others that do as well.
_SETTINGS = {
    "TimeZone": ("UTC", "Etc/UTC", "GMT"),
    "DateStyle": ("ISO, MDY", "ISO, DMY", "ISO, YMD"),
    "IntervalStyle": ("postgres",),
    "extra_float_digits": ("3", "2", "1"),
    "bytea_output": ("hex",),
    "standard_conforming_strings": ("on",),
}
_corrections: WeakKeyDictionary[AnyConnection, tuple[Row, dict[str, str]]] = WeakKeyDictionary()
_cursor_numbers = itertools.count()
# Calls take turns, or one would land in another's transaction and be rolled back with it.
# The collector may close a dropped stream in the middle of a call, on the same thread.
_turns: WeakKeyDictionary[psycopg.Connection[Any], threading.RLock] = WeakKeyDictionary()
_async_turns: WeakKeyDictionary[psycopg.AsyncConnection[Any], asyncio.Lock] = WeakKeyDictionary()


def _current(names: list[str]) -> list[str]:
    return [f"pg_catalog.current_setting('{name}')" for name in names]


def _setting(names: list[str]) -> list[str]:
    return [f"pg_catalog.set_config('{name}', %(p{index})s, true)" for index, name in enumerate(names)]


def _settings_for(connection: AnyConnection, plan: Plan) -> _Work:
    reported = [connection.info.parameter_status(name) for name in _SETTINGS]
    if connection not in _corrections or _corrections[connection][0] != reported:
        values = (yield f"SELECT {', '.join(_current(list(_SETTINGS)))}", []).rows[0]
        wrong = {name: good[0] for (name, good), value in zip(_SETTINGS.items(), values) if value not in good}
        _corrections[connection] = (reported, wrong)
    timeout = {"statement_timeout": str(plan["timeoutMs"])} if "timeoutMs" in plan else {}
    return {**_corrections[connection][1], **timeout}


def _is_idle(connection: AnyConnection) -> bool:
    return connection.info.transaction_status == TransactionStatus.IDLE


def _section(connection: AnyConnection, plan: Plan, atomic: bool, work: _Work) -> _Work:
    """Runs `work` all or nothing. As ever with psycopg, the caller commits unless the connection is in autocommit."""
    isolation = f"ISOLATION LEVEL {plan['isolation']}" if "isolation" in plan and _is_idle(connection) else ""
    is_own = connection.autocommit and _is_idle(connection)
    if isolation and not is_own:
        yield f"SET TRANSACTION {isolation}", []
    settings = yield from _settings_for(connection, plan)
    names = list(settings)
    if not (atomic or names or isolation):
        return (yield from work)
    yield f"BEGIN {isolation}" if is_own else "SAVEPOINT squeal", []
    try:
        if names:
            before = yield f"SELECT {', '.join(_current(names) + _setting(names))}", list(settings.values())
        result = yield from work
        if names and not is_own:
            yield f"SELECT {', '.join(_setting(names))}", list(before.rows[0][: len(names)])
    except GeneratorExit:
        raise
    except BaseException:
        with suppress(psycopg.Error):
            for statement in ["ROLLBACK"] if is_own else ["ROLLBACK TO squeal", "RELEASE squeal"]:
                yield statement, []
        raise
    yield "COMMIT" if is_own else "RELEASE squeal", []
    return result


def _bind(given: Arguments, slot: Plan, earlier: list[Result]) -> str | None:
    if "step" in slot:
        cell: str | None = given.find_cell(slot, earlier)
        return cell
    shape, value = given.plan["variables"]["properties"][slot["variable"]], given.values.get(slot["variable"])
    if "field" in slot:
        return array_text(field_texts(shape["items"], row)[slot["field"]] for row in value or [])
    return write_text(shape, value, slot.get("delimiter", ",")) if slot["variable"] in given.values else None


def _statements(plan: Plan, given: Arguments) -> _Work:
    results: list[Result] = []
    for statement in given.statements:
        try:
            results.append((yield statement["text"], [_bind(given, slot, results) for slot in statement["slots"]]))
        except psycopg.errors.InvalidTextRepresentation as error:
            if "guarded" not in statement or "squeal_second_row" not in str(error):
                raise
            raise unexpected(plan, "it did not meet exactly one row.") from error
    return finish(plan, statement, results, read_text)


def _call(connection: AnyConnection, plan: Plan, variables: dict[str, Any]) -> _Work:
    given = Arguments(plan, variables)
    is_checked_late = "expectRows" in plan or (plan["returns"] == "one" and "guarded" not in given.statements[0])
    atomic = len(given.statements) > 1 or ("writes" in plan and is_checked_late)
    may_retry = "isolation" in plan and connection.autocommit and _is_idle(connection)
    started = time.monotonic()
    limit = plan.get("timeoutMs")
    for attempt in itertools.count(1):
        try:
            return (yield from _section(connection, plan, atomic, _statements(plan, given)))
        except (psycopg.errors.SerializationFailure, psycopg.errors.DeadlockDetected):
            if not may_retry or attempt == _MAX_ATTEMPTS:
                raise
            if limit is not None:
                # All tries share one @timeout.
                left = int(limit - (time.monotonic() - started) * 1000)
                if left <= 0:
                    raise
                plan = {**plan, "timeoutMs": left}


def _only(sql: str, parameters: Row) -> _Work:
    return (yield sql, parameters).rows


def _declaring(connection: AnyConnection, plan: Plan, name: str, text: str, parameters: Row) -> _Work:
    hold = "WITH HOLD " if connection.autocommit and _is_idle(connection) else ""
    yield from _section(connection, plan, False, _only(f"DECLARE {name} NO SCROLL CURSOR {hold}FOR {text}", parameters))


def _closing(connection: AnyConnection, name: str) -> _Work:
    # A stream that is dropped may be closed late, when its transaction has ended, and must not spoil another.
    if connection.info.transaction_status not in (TransactionStatus.IDLE, TransactionStatus.INTRANS):
        return
    if _is_idle(connection) and not connection.autocommit:
        return
    if (yield "SELECT 1 FROM pg_catalog.pg_cursors WHERE name = %(p0)s", [name]).rows:
        yield f"CLOSE {name}", []


class _Cursor:
    def __init__(self, connection: AnyConnection, plan: Plan, variables: dict[str, Any]) -> None:
        given = Arguments(plan, variables)
        self.statement = given.statements[0]
        name = f"squeal_rows_{next(_cursor_numbers)}"
        parameters = [_bind(given, slot, []) for slot in self.statement["slots"]]
        self.declare = _declaring(connection, plan, name, self.statement["text"], parameters)
        self.fetch: Callable[[], _Work] = lambda: _section(connection, plan, False, _only(f"FETCH {_PIECE_ROWS} FROM {name}", []))
        self.close = _closing(connection, name)


def _named(parameters: Row) -> dict[str, str | None]:
    return {f"p{index}": value for index, value in enumerate(parameters)}


def _result_of(cursor: psycopg.Cursor[Any] | psycopg.AsyncCursor[Any]) -> Result:
    """Postgres's own text, whatever loaders and row factory the connection has."""
    result, encoding = cursor.pgresult, cursor.connection.info.encoding
    assert result is not None
    cells = ((result.get_value(row, column) for column in range(result.nfields)) for row in range(result.ntuples))
    rows = [[None if cell is None else bytes(cell).decode(encoding) for cell in row] for row in cells]
    return Result(rows, max(cursor.rowcount, 0))


def _refuse_pipeline(connection: AnyConnection) -> None:
    if connection.pgconn.pipeline_status:
        raise psycopg.NotSupportedError("A Squeal function needs its result at once, so it cannot run in a pipeline.")


def _run(connection: psycopg.Connection[Any], work: _Work) -> Any:
    _refuse_pipeline(connection)
    with _turns.setdefault(connection, threading.RLock()), psycopg.Cursor(connection) as cursor:
        try:
            sql, parameters = next(work)
            while True:
                try:
                    cursor.execute(sql, _named(parameters))
                except BaseException as error:
                    sql, parameters = work.throw(error)
                else:
                    sql, parameters = work.send(_result_of(cursor))
        except StopIteration as end:
            return end.value


async def _run_async(connection: psycopg.AsyncConnection[Any], work: _Work) -> Any:
    _refuse_pipeline(connection)
    async with _async_turns.setdefault(connection, asyncio.Lock()), psycopg.AsyncCursor(connection) as cursor:
        try:
            sql, parameters = next(work)
            while True:
                try:
                    await cursor.execute(sql, _named(parameters))
                except BaseException as error:
                    sql, parameters = work.throw(error)
                else:
                    sql, parameters = work.send(_result_of(cursor))
        except StopIteration as end:
            return end.value


def call(connection: psycopg.Connection[Any], plan: Plan, variables: dict[str, Any]) -> Any:
    return _run(connection, _call(connection, plan, variables))


async def call_async(connection: psycopg.AsyncConnection[Any], plan: Plan, variables: dict[str, Any]) -> Any:
    return await _run_async(connection, _call(connection, plan, variables))


def stream(connection: psycopg.Connection[Any], plan: Plan, variables: dict[str, Any]) -> Iterator[Any]:
    cursor = _Cursor(connection, plan, variables)
    _run(connection, cursor.declare)
    try:
        while rows := _run(connection, cursor.fetch()):
            yield from read_rows(plan, cursor.statement, rows, read_text)
    finally:
        if not connection.closed:
            _run(connection, cursor.close)


async def stream_async(connection: psycopg.AsyncConnection[Any], plan: Plan, variables: dict[str, Any]) -> AsyncIterator[Any]:
    cursor = _Cursor(connection, plan, variables)
    await _run_async(connection, cursor.declare)
    try:
        while rows := await _run_async(connection, cursor.fetch()):
            for row in read_rows(plan, cursor.statement, rows, read_text):
                yield row
    finally:
        if not connection.closed:
            await _run_async(connection, cursor.close)
