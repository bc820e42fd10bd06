"""Between Python's values and the JSON that travels over HTTP. A shape is JSON Schema with a few additions."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from datetime import date, datetime, time, timezone
from decimal import Decimal
from typing import Any, NoReturn
from uuid import UUID

from . import models
from ._base import UNSET, SquealError

Shape = dict[str, Any]


class InfiniteDate(date):
    """Equal to `date.max` or `date.min`, which are real dates to Postgres. Only its class tells it from them."""


class InfiniteDatetime(datetime):
    """Equal to `datetime.max` or `datetime.min`."""


def _infinite_moments(zone: timezone | None) -> dict[str, Any]:
    limits = {"-infinity": datetime.min, "infinity": datetime.max}
    return {text: InfiniteDatetime.combine(limit.date(), limit.time(), zone) for text, limit in limits.items()}


INFINITIES: dict[str, dict[str, Any]] = {
    "date": {"-infinity": InfiniteDate(1, 1, 1), "infinity": InfiniteDate(9999, 12, 31)},
    "timestamp": _infinite_moments(None),
    "timestamptz": _infinite_moments(timezone.utc),
}

_READERS: dict[str, Callable[[str], Any]] = {
    "int8": int,
    "numeric": Decimal,
    "uuid": UUID,
    "bytes": base64.b64decode,
    "date": date.fromisoformat,
    "time": time.fromisoformat,
    "timestamp": datetime.fromisoformat,
    "timestamptz": datetime.fromisoformat,
}


class _Fault(Exception):
    def __init__(self, path: str, expected: str) -> None:
        self.path = path
        self.message = f"Expected {expected}"


def _refuse(path: str, expected: str) -> NoReturn:
    raise _Fault(path, expected)


def _exact_number(text: str) -> float | Decimal:
    return float(text) if Decimal(repr(float(text))) == Decimal(text) else Decimal(text)


def parse_json(text: str | bytes) -> Any:
    return json.loads(text, parse_float=_exact_number, parse_int=lambda digits: -0.0 if digits == "-0" else int(digits))


def print_json(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ",".join(f"{print_json(key)}:{print_json(member)}" for key, member in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(print_json, value)) + "]"
    return str(value) if isinstance(value, Decimal) else json.dumps(value, ensure_ascii=False)


def _is_number(value: Any) -> bool:
    return isinstance(value, (int, float, Decimal)) and not isinstance(value, bool)


def _is_listed(shape: Shape, value: Any) -> bool:
    return any(value == one and isinstance(value, bool) == isinstance(one, bool) for one in shape["enum"])


def _first_that_fits(shape: Shape, path: str, convert: Callable[[Shape], Any]) -> Any:
    for member in shape["anyOf"]:
        try:
            return convert(member)
        except _Fault:
            continue
    _refuse(path, "one of the union's types")


def _item_shapes(shape: Shape, items: Any, path: str) -> Sequence[Shape]:
    if not isinstance(items, Sequence) or isinstance(items, (str, bytes)):
        _refuse(path, "a list")
    shapes: Sequence[Shape] = shape.get("prefixItems", [shape.get("items", {})] * len(items))
    if len(shapes) != len(items):
        _refuse(path, f"{len(shapes)} items")
    return shapes


def _load(shape: Shape, value: Any, path: str, in_json: bool) -> Any:
    kind, in_json = shape.get("type"), in_json or "json" in shape
    if value is None and (shape.get("nullable") or kind == "null"):
        return None
    if "anyOf" in shape:
        return _first_that_fits(shape, path, lambda member: _load(member, value, path, in_json))
    if "enum" in shape:
        return value if _is_listed(shape, value) else _refuse(path, f"one of {shape['enum']}")
    if kind is None or (kind == "boolean" and isinstance(value, bool)):
        return value
    if kind == "array":
        shapes = _item_shapes(shape, value, path)
        return [_load(one, item, f"{path}/{at}", in_json) for at, (one, item) in enumerate(zip(shapes, value))]
    if kind == "object" and isinstance(value, dict):
        members = {}
        for key, one in shape.get("properties", {}).items():
            if key in value:
                members[one.get("attribute", key)] = _load(one, value[key], f"{path}/{key}", in_json)
            elif key in shape.get("required", ()):
                _refuse(f"{path}/{key}", "a value")
        return getattr(models, shape["model"])(**members) if "model" in shape else value
    form = "" if in_json else shape.get("format", "")
    is_float = shape.get("format") in ("float4", "float8")
    if is_float and (value in ("NaN", "Infinity", "-Infinity") or (_is_number(value) and not in_json)):
        return float(value)
    if kind in ("integer", "number") and _is_number(value):
        return value
    if kind != "string" or not isinstance(value, str):
        _refuse(path, str(kind))
    try:
        return INFINITIES.get(form, {}).get(value) or _READERS.get(form, str)(value)
    except ValueError:
        _refuse(path, f"a {form} that Python can hold")


def load(name: str, shape: Shape, value: Any) -> Any:
    """A row from its JSON form."""
    try:
        return _load(shape, value, "", False)
    except _Fault as fault:
        raise SquealError("INVALID_RESULT", f"{name}{fault.path}: {fault.message}") from None


def _check_bounds(shape: Shape, value: Any, path: str) -> None:
    number = Decimal(str(value))
    rules: list[tuple[str, str, Callable[[Decimal], bool]]] = [
        ("minimum", "at least", lambda bound: number >= bound),
        ("maximum", "at most", lambda bound: number <= bound),
        ("exclusiveMinimum", "more than", lambda bound: number > bound),
        ("exclusiveMaximum", "less than", lambda bound: number < bound),
        ("multipleOf", "a multiple of", lambda bound: number % bound == 0),
    ]
    for key, words, holds in rules:
        if key in shape and not (number.is_finite() and holds(Decimal(str(shape[key])))):
            _refuse(path, f"{words} {shape[key]}")


def _dump_number(shape: Shape, value: Any, path: str) -> Any:
    form = shape.get("format")
    is_whole = shape["type"] == "integer" or form == "int8"
    if not _is_number(value) or (is_whole and not isinstance(value, int)):
        _refuse(path, "an int" if is_whole else "a number")
    if form == "int8" and not -(2**63) <= value < 2**63:
        _refuse(path, "a 64-bit integer")
    _check_bounds(shape, value, path)
    if shape["type"] == "string" or (form and not math.isfinite(value)):
        return str(Decimal(str(value)))
    return value if math.isfinite(value) else _refuse(path, "a finite number")


def _dump_moment(form: str, value: Any, path: str) -> str:
    expected = {"date": "a date", "time": "a naive time", "timestamp": "a naive datetime"}.get(form, "an aware datetime")
    kind = {"date": date, "time": time}.get(form, datetime)
    is_aware = getattr(value, "tzinfo", None) is not None
    if not isinstance(value, kind) or (form == "date" and isinstance(value, datetime)) or is_aware != (form == "timestamptz"):
        _refuse(path, expected)
    special = [text for text, limit in INFINITIES.get(form, {}).items() if type(limit) is type(value) and limit == value]
    moment: Any = value
    return special[0] if special else str((moment.astimezone(timezone.utc) if is_aware else moment).isoformat())


def _dump_text(shape: Shape, value: Any, path: str) -> str:
    if not isinstance(value, str) or re.search("[\0\ud800-\udfff]", value):
        _refuse(path, "a str without NUL or a lone surrogate")
    if not shape.get("minLength", 0) <= len(value) <= shape.get("maxLength", len(value)):
        _refuse(path, f"{shape.get('minLength', 0)} to {shape.get('maxLength', 'any number of')} characters")
    for pattern, expected in shape.get("rules", ()):
        try:
            if not re.search(pattern, value, re.ASCII):
                _refuse(path, expected)
        except re.error as error:
            _refuse(path, f"{expected}, which Python cannot check: {error.msg}")
    # Inside JSON a date stays a string, and its pattern lets 30 February through.
    if shape.get("format") in INFINITIES and re.match(r"(?!0000)\d{4}-", value):
        try:
            datetime.fromisoformat(value)
        except ValueError:
            _refuse(path, "a date that exists")
    return value


def _dump_object(shape: Shape, value: Any, path: str, in_json: bool) -> dict[str, Any]:
    properties: dict[str, Shape] = shape.get("properties", {})
    # Each query has classes of its own, and what one query has read must suit another.
    if "model" in shape and is_dataclass(value):
        value = {key: getattr(value, one["attribute"], UNSET) for key, one in properties.items()}
    if not isinstance(value, Mapping):
        _refuse(path, shape.get("model", "a dict"))
    given = {key: member for key, member in value.items() if member is not UNSET}
    for key in shape.get("required", ()):
        if key not in given:
            _refuse(f"{path}/{key}", "a value")
    members = {}
    for key, member in given.items():
        one = properties.get(key, shape.get("additionalProperties"))
        if one is None:
            _refuse(f"{path}/{key}", "no such key")
        members[_dump_text({}, key, path)] = _dump(one, member, f"{path}/{key}", in_json)
    return members


def _kind_of(value: Any) -> Shape:
    if isinstance(value, Mapping):
        return {"type": "object", "additionalProperties": {}}
    if value is None or isinstance(value, bool):
        return {"type": "boolean", "nullable": True}
    return {"type": "string" if isinstance(value, str) else "number" if _is_number(value) else "array"}


def _dump(shape: Shape, value: Any, path: str, in_json: bool) -> Any:
    kind, in_json = shape.get("type"), in_json or "json" in shape
    if value is None and (shape.get("nullable") or kind == "null"):
        return None
    if "anyOf" in shape:
        return _first_that_fits(shape, path, lambda member: _dump(member, value, path, in_json))
    if "enum" in shape:
        return value if _is_listed(shape, value) else _refuse(path, f"one of {shape['enum']}")
    if kind is None:
        return _dump(_kind_of(value), value, path, True)
    if kind == "object":
        return _dump_object(shape, value, path, in_json)
    if kind == "array":
        shapes = _item_shapes(shape, value, path)
        items = [_dump(one, item, f"{path}/{at}", in_json) for at, (one, item) in enumerate(zip(shapes, value))]
        if not shape.get("minItems", 0) <= len(items) <= shape.get("maxItems", len(items)):
            _refuse(path, f"{shape.get('minItems', 0)} to {shape.get('maxItems', 'any number of')} items")
        if shape.get("uniqueItems") and len(set(map(print_json, items))) < len(items):
            _refuse(path, "distinct items")
        return items
    form = "" if in_json else shape.get("format", "")
    if kind in ("integer", "number") or form in ("int8", "numeric"):
        return _dump_number(shape, value, path)
    if form in ("date", "time", "timestamp", "timestamptz"):
        return _dump_moment(form, value, path)
    if form == "bytes":
        return base64.b64encode(value).decode() if isinstance(value, (bytes, bytearray)) else _refuse(path, "bytes")
    if kind == "string":
        return _dump_text(shape, str(value) if form == "uuid" and isinstance(value, UUID) else value, path)
    return value if kind == "boolean" and isinstance(value, bool) else _refuse(path, str(kind))


def invalid_variables(name: str, path: str, message: str) -> SquealError:
    return SquealError("INVALID_VARIABLES", f"{name}{path}: {message}", 400, None, [{"path": path, "message": message}])


def dump(name: str, shape: Shape, variables: dict[str, Any]) -> dict[str, Any]:
    """The variables in their JSON form, once they have passed their checks."""
    try:
        return _dump_object(shape, variables, "", False)
    except _Fault as fault:
        raise invalid_variables(name, fault.path, fault.message) from None
