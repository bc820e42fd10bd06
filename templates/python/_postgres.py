"""Runs :server queries on psycopg 3. The work is written once, as generators that yield statements."""

from __future__ import annotations

import asyncio
import itertools
import threading
import time
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import psycopg
from psycopg.pq import TransactionStatus

from ._base import SquealError
from ._text import array_text, field_texts, read_text, write_text
from ._values import Shape, dump, invalid_variables, load

Plan = dict[str, Any]
Row = list[str | None]
AnyConnection = psycopg.Connection[Any] | psycopg.AsyncConnection[Any]


class _Result(NamedTuple):
    rows: list[Row]
    affected: int


_Work = Generator[tuple[str, Row], _Result, Any]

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
            yield f"SELECT {', '.join(_setting(names))}", before.rows[0][: len(names)]
    except GeneratorExit:
        raise
    except BaseException:
        with suppress(psycopg.Error):
            for statement in ["ROLLBACK"] if is_own else ["ROLLBACK TO squeal", "RELEASE squeal"]:
                yield statement, []
        raise
    yield "COMMIT" if is_own else "RELEASE squeal", []
    return result


def _same(value: Any, literal: Any) -> bool:
    # Exact numbers travel as strings.
    if isinstance(value, str) and type(literal) in (int, float):
        with suppress(ValueError):
            return bool(float(value) == literal)
    return bool(value == literal) and isinstance(value, bool) == isinstance(literal, bool)


class _Arguments:
    def __init__(self, plan: Plan, variables: dict[str, Any]) -> None:
        self.plan = plan
        self.sent = dump(plan["name"], plan["variables"], variables)
        self.values = {**plan["defaults"], **self.sent}
        key = ",".join(map(str, self._picks(plan["forks"])))
        if key not in plan["variants"]:
            raise invalid_variables(plan["name"], "", "Expected at least one value to update")
        self.statements: list[Plan] = plan["variants"][key]

    def _holds(self, condition: Plan) -> bool:
        kind, value = condition["kind"], self.values.get(condition.get("variable", ""))
        if kind == "not":
            return not self._holds(condition["operand"])
        if kind in ("and", "or"):
            return (all if kind == "and" else any)(map(self._holds, condition["operands"]))
        if kind == "given":
            return condition["variable"] in self.sent
        return _same(value, condition["literal"]) if kind == "equals" else value is not None and value is not False

    def _picks(self, forks: list[Plan]) -> Iterator[int]:
        for fork in forks:
            if "values" in fork:
                yield fork["values"].index(self.values[fork["variable"]])
                continue
            holding = (at for at, one in enumerate(fork["branches"]) if "condition" not in one or self._holds(one["condition"]))
            index = next(holding, -1)
            yield index
            if index >= 0:
                yield from self._picks(fork["branches"][index]["forks"])

    def bind(self, slot: Plan, earlier: list[_Result]) -> str | None:
        if "step" in slot:
            rows = earlier[slot["statement"]].rows
            if len(rows) != 1:
                raise _unexpected(self.plan, f'the step "{slot["step"]}" gave {len(rows)} rows, not one.')
            cell: str | None = rows[0][slot["index"]]
            return cell
        shape, value = self.plan["variables"]["properties"][slot["variable"]], self.values.get(slot["variable"])
        if "field" in slot:
            return array_text(field_texts(shape["items"], row)[slot["field"]] for row in value or [])
        return write_text(shape, value, slot.get("delimiter", ",")) if slot["variable"] in self.values else None


def _unexpected(plan: Plan, what: str, status: int = 409) -> SquealError:
    return SquealError("UNEXPECTED_ROW_COUNT", f"{plan['name']}: {what}", status)


def _build(group: Shape, rows: list[Row], columns: list[Shape]) -> dict[str, Any]:
    """One object of a result, from the flat rows that belong to it. A member is a column's position, or a group."""
    built: dict[str, Any] = {}
    for key, member in group["members"].items():
        if isinstance(member, int):
            text = rows[0][member]
            built[key] = None if text is None else read_text(columns[member], text)
            continue
        present = [row for row in rows if not member["columns"] or any(row[index] is not None for index in member["columns"])]
        if "list" in member:
            built[key] = _build_all(member, present, columns)
        else:
            built[key] = _build(member, rows, columns) if present or "nullable" not in member else None
    return built


def _build_all(group: Shape, rows: list[Row], columns: list[Shape]) -> list[dict[str, Any]]:
    items: dict[Any, list[Row]] = {}
    for number, row in enumerate(rows):
        identity = tuple(row[index] for index in group["identity"]) if "identity" in group else number
        items.setdefault(identity, []).append(row)
    return [_build(group, own, columns) for own in items.values()]


def _read(plan: Plan, statement: Plan, rows: list[Row]) -> list[Any]:
    result = plan["results"][statement["result"]]
    objects = _build_all(result["group"], rows, result["columns"])
    return [load(plan["name"], plan["row"], next(iter(one.values())) if "pluck" in plan else one) for one in objects]


def _statements(plan: Plan, given: _Arguments) -> _Work:
    results: list[_Result] = []
    for statement in given.statements:
        try:
            results.append((yield statement["text"], [given.bind(slot, results) for slot in statement["slots"]]))
        except psycopg.errors.InvalidTextRepresentation as error:
            if "guarded" not in statement or "squeal_second_row" not in str(error):
                raise
            raise _unexpected(plan, "it did not meet exactly one row.") from error
    rows = _read(plan, statement, results[-1].rows) if "result" in statement else None
    count = results[-1].affected if rows is None else len(rows)
    allowed = plan.get("expectRows", {"min": 0})
    is_not_one = count > 1 or (count == 0 and "certainRow" in plan)
    if (plan["returns"] == "one" and is_not_one) or not allowed["min"] <= count <= allowed.get("max", count):
        status = 409 if plan["returns"] == "one" and count > 1 else allowed.get("status", 409)
        raise _unexpected(plan, f"it may not meet {count} rows.", status)
    if rows is None:
        return None if plan["returns"] == "exec" else load(plan["name"], plan["row"], {"rowsAffected": count})
    return next(iter(rows), None) if plan["returns"] == "one" else rows


def _call(connection: AnyConnection, plan: Plan, variables: dict[str, Any]) -> _Work:
    given = _Arguments(plan, variables)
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
        given = _Arguments(plan, variables)
        self.statement = given.statements[0]
        name = f"squeal_rows_{next(_cursor_numbers)}"
        parameters = [given.bind(slot, []) for slot in self.statement["slots"]]
        self.declare = _declaring(connection, plan, name, self.statement["text"], parameters)
        self.fetch: Callable[[], _Work] = lambda: _section(connection, plan, False, _only(f"FETCH {_PIECE_ROWS} FROM {name}", []))
        self.close = _closing(connection, name)


def _named(parameters: Row) -> dict[str, str | None]:
    return {f"p{index}": value for index, value in enumerate(parameters)}


def _result_of(cursor: psycopg.Cursor[Any] | psycopg.AsyncCursor[Any]) -> _Result:
    """Postgres's own text, whatever loaders and row factory the connection has."""
    result, encoding = cursor.pgresult, cursor.connection.info.encoding
    assert result is not None
    cells = ((result.get_value(row, column) for column in range(result.nfields)) for row in range(result.ntuples))
    rows = [[None if cell is None else bytes(cell).decode(encoding) for cell in row] for row in cells]
    return _Result(rows, max(cursor.rowcount, 0))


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
            yield from _read(plan, cursor.statement, rows)
    finally:
        if not connection.closed:
            _run(connection, cursor.close)


async def stream_async(connection: psycopg.AsyncConnection[Any], plan: Plan, variables: dict[str, Any]) -> AsyncIterator[Any]:
    cursor = _Cursor(connection, plan, variables)
    await _run_async(connection, cursor.declare)
    try:
        while rows := await _run_async(connection, cursor.fetch()):
            for row in _read(plan, cursor.statement, rows):
                yield row
    finally:
        if not connection.closed:
            await _run_async(connection, cursor.close)
