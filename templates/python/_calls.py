"""What a :server query does on any database: it picks its statements, and checks and shapes their rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from ._base import SquealError
from ._values import Shape, dump, invalid_variables, load

Plan = dict[str, Any]
Rows = Sequence[Sequence[Any]]
# Gives the JSON form of a column's cell, which is not NULL.
CellReader = Callable[[Shape, Any], Any]


class Result(NamedTuple):
    rows: Rows
    affected: int
    insert_id: int | None = None


def _same(value: Any, literal: Any) -> bool:
    # Exact numbers travel as strings.
    if isinstance(value, str) and type(literal) in (int, float):
        with suppress(ValueError):
            return bool(float(value) == literal)
    return bool(value == literal) and isinstance(value, bool) == isinstance(literal, bool)


class Arguments:
    """The variables of one call, checked, with the statements that they pick."""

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

    def find_cell(self, slot: Plan, earlier: list[Result]) -> Any:
        rows = earlier[slot["statement"]].rows
        if len(rows) != 1:
            raise unexpected(self.plan, f'the step "{slot["step"]}" gave {len(rows)} rows, not one.')
        return rows[0][slot["index"]]


def unexpected(plan: Plan, what: str, status: int = 409) -> SquealError:
    return SquealError("UNEXPECTED_ROW_COUNT", f"{plan['name']}: {what}", status)


def _build(group: Shape, rows: Rows, columns: list[Shape], read_cell: CellReader) -> dict[str, Any]:
    """One object of a result, from the flat rows that belong to it. A member is a column's position, or a group."""
    built: dict[str, Any] = {}
    for key, member in group["members"].items():
        if isinstance(member, int):
            cell = rows[0][member]
            built[key] = None if cell is None else read_cell(columns[member], cell)
            continue
        present = [row for row in rows if not member["columns"] or any(row[index] is not None for index in member["columns"])]
        if "list" in member:
            built[key] = _build_all(member, present, columns, read_cell)
        else:
            built[key] = _build(member, rows, columns, read_cell) if present or "nullable" not in member else None
    return built


def _build_all(group: Shape, rows: Rows, columns: list[Shape], read_cell: CellReader) -> list[dict[str, Any]]:
    items: dict[Any, list[Sequence[Any]]] = {}
    for number, row in enumerate(rows):
        identity = tuple(row[index] for index in group["identity"]) if "identity" in group else number
        items.setdefault(identity, []).append(row)
    return [_build(group, own, columns, read_cell) for own in items.values()]


def read_rows(plan: Plan, statement: Plan, rows: Rows, read_cell: CellReader) -> list[Any]:
    result = plan["results"][statement["result"]]
    objects = _build_all(result["group"], rows, result["columns"], read_cell)
    return [load(plan["name"], plan["row"], next(iter(one.values())) if "pluck" in plan else one) for one in objects]


def finish(plan: Plan, statement: Plan, results: list[Result], read_cell: CellReader) -> Any:
    """A function's result, from those of all its statements. `statement` is the last."""
    rows = read_rows(plan, statement, results[-1].rows, read_cell) if "result" in statement else None
    count = results[-1].affected if rows is None else len(rows)
    allowed = plan.get("expectRows", {"min": 0})
    is_not_one = count > 1 or (count == 0 and "certainRow" in plan)
    if (plan["returns"] == "one" and is_not_one) or not allowed["min"] <= count <= allowed.get("max", count):
        status = 409 if plan["returns"] == "one" and count > 1 else allowed.get("status", 409)
        raise unexpected(plan, f"it may not meet {count} rows.", status)
    if rows is not None:
        return next(iter(rows), None) if plan["returns"] == "one" else rows
    if plan["returns"] == "exec":
        return None
    ids = (result.insert_id for result in reversed(results) if result.insert_id is not None)
    return load(plan["name"], plan["row"], {"rowsAffected": count, "lastInsertId": next(ids, None)})
