"""Between the JSON form of values and SQLite's storage classes, as Squeal's server does it."""

from __future__ import annotations

import base64
import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, NoReturn

from ._values import Shape, parse_json, print_json

_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_UUID = r"(?i)[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
_TIME = r"([01][0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:\.([0-9]{1,9}))?)?"
_TIMESTAMP = r"([0-9]{4}-[0-9]{2}-[0-9]{2})(?:[T ]([0-9:.]+) ?(?:Z|([+-])([01][0-9]):?([0-5][0-9])?)?)?"
_TIMES = ("date", "time", "timestamp", "timestamptz")
_TYPE_BY_FORMAT = {"int8": "bigint", "numeric": "decimal", "uuid": "uuid", "bytes": "blob", **{one: one for one in _TIMES}}
_MAX_SAFE = 2**53 - 1


class Unstorable(Exception):
    """A valid value that SQLite would change."""

    def __init__(self, path: str, expected: str) -> None:
        self.path = path
        self.message = f"Expected {expected}"


class Misfit(Exception):
    """A stored value that is not of its column's type."""


# Dates and times are text in the form of SQLite's own functions, in UTC.


def _normalize_clock(text: str, digits: int) -> str | None:
    match = re.fullmatch(_TIME, text)
    if not match:
        return None
    fraction = (match[4] or "").rstrip("0")
    return f"{match[1]}:{match[2]}:{match[3] or '00'}{fraction and '.' + fraction.ljust(digits, '0')}"


def _normalize_time(kind: str, text: str, digits: int) -> str | None:
    """A fraction of a second is left out if it is zero, or else has `digits` or more."""
    if kind == "time":
        return _normalize_clock(text, digits)
    if text in ("infinity", "-infinity"):
        return text
    match = re.fullmatch(_TIMESTAMP, text)
    clock = match and _normalize_clock(match[2] or "00:00", digits)
    if not match or not clock:
        return None
    offset = timedelta(hours=int(match[4] or 0), minutes=int(match[5] or 0)) * (-1 if match[3] == "-" else 1)
    try:
        stored = (datetime.fromisoformat(f"{match[1]} {clock[:8]}") - offset).isoformat(" ") + clock[8:]
    except (ValueError, OverflowError):
        return None
    if kind != "date":
        return stored
    return stored[:10] if stored.endswith(" 00:00:00") else None


# Reading


def _from_loose_text(text: str) -> str:
    """JSON's form of a string that has JSON5's escapes."""

    def convert(match: re.Match[str]) -> str:
        part = match[0]
        if part[0] != "\\":
            return json.dumps(part)[1:-1]
        if part[1] == "x":
            return "\\u00" + part[2:]
        return "" if part[1] in "\n\r\u2028\u2029" else {"'": "'", "v": "\\u000b", "0": "\\u0000"}.get(part[1], part)

    return '"' + re.sub(r'\\x..|\\\r\n|\\.|["\x00-\x1f]', convert, text, flags=re.S) + '"'


def _join_members(parts: list[str]) -> str:
    return ",".join(f"{key}:{value}" for key, value in zip(parts[::2], parts[1::2], strict=True))


# The JSON text of each type of element in SQLite's binary JSON, by its number: https://sqlite.org/jsonb.html
_JSONB_TYPES: list[Callable[[bytes], str]] = [
    lambda payload: "null" + payload.hex(),
    lambda payload: "true" + payload.hex(),
    lambda payload: "false" + payload.hex(),
    bytes.decode,
    lambda payload: str(int(payload, 16)),
    bytes.decode,
    lambda payload: re.sub(r"\.(?![0-9])", ".0", re.sub(r"^(-?)\.", r"\g<1>0.", payload.decode())),
    lambda payload: json.dumps(payload.decode()),
    lambda payload: _from_loose_text(payload.decode()),
    lambda payload: _from_loose_text(payload.decode()),
    lambda payload: json.dumps(payload.decode()),
    lambda payload: "[" + ",".join(_read_jsonb(payload)) + "]",
    lambda payload: "{" + _join_members(_read_jsonb(payload)) + "}",
]


def _read_jsonb(data: bytes) -> list[str]:
    elements, offset = [], 0
    while offset < len(data):
        size, kind = divmod(data[offset], 16)
        # A size of 12 to 15 says that the real one follows, in 1, 2, 4 or 8 bytes.
        start = offset + 1 + (0 if size < 12 else 2 ** (size - 12))
        offset = start + (size if size < 12 else int.from_bytes(data[offset + 1 : start]))
        if offset > len(data) or kind >= len(_JSONB_TYPES):
            raise ValueError("malformed JSONB")
        elements.append(_JSONB_TYPES[kind](data[start:offset]))
    return elements


def _refuse_constant(text: str) -> NoReturn:
    raise ValueError(f"{text} is not JSON")


def _parse_strictly(text: str) -> Any:
    json.loads(text, parse_constant=_refuse_constant)
    return parse_json(text)


def _read_json(value: Any) -> Any:
    if isinstance(value, (str, int, float)):
        # A column that is declared JSON has numeric affinity, and stores the text `12` as a number.
        return _parse_strictly(str(value))
    if not isinstance(value, bytes):
        raise ValueError("not a stored value")
    with suppress(ValueError):
        return _parse_strictly(",".join(_read_jsonb(value)))
    return _parse_strictly(value.decode())


def _read_integer(value: Any) -> int | None:
    is_whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
    return int(value) if is_whole and abs(value) <= _MAX_SAFE else None


def _read_bigint(value: Any) -> str | None:
    text = str(_read_integer(value) if isinstance(value, float) else value)
    return text if re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) else None


def _read_decimal(value: Any) -> str | None:
    if isinstance(value, float):
        return format(Decimal(repr(value).removesuffix(".0")), "f")
    return str(value) if re.fullmatch(f"{_NUMBER}|NaN|-?Infinity", str(value)) else None


def _read_time(kind: str, value: Any) -> str | None:
    stored = _normalize_time(kind, value, 0) if isinstance(value, str) else None
    # Python keeps six digits of a fraction.
    if stored is None or re.search(r"\.[0-9]{7}", stored):
        return None
    return stored.replace(" ", "T") + ("Z" if kind == "timestamptz" and " " in stored else "")


def _read_blob(value: Any) -> str | None:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else None


def _read_any(value: Any) -> Any:
    if isinstance(value, float) and math.isinf(value):
        return str(Decimal(value))
    return _read_integer(value) if isinstance(value, int) else value if isinstance(value, (str, float)) else _read_blob(value)


# Each gives None for a value that is not of its type.
_READERS: dict[str, Callable[[Any], Any]] = {
    "integer": _read_integer,
    "bigint": _read_bigint,
    "real": lambda value: float(value) if isinstance(value, (int, float)) and float(value) == value else None,
    "decimal": _read_decimal,
    "boolean": lambda value: bool(value) if value in (0, 1) else None,
    "text": lambda value: value if isinstance(value, str) else None,
    "uuid": lambda value: value if isinstance(value, str) and re.fullmatch(_UUID, value) else None,
    "blob": _read_blob,
    "any": _read_any,
}


def read_cell(column: Shape, value: Any) -> Any:
    """A table that is not STRICT can hold any value in any column, so each is checked."""
    kind = column["builtIn"]
    if kind == "json":
        with suppress(ValueError):
            return _read_json(value)
    elif (read := _read_time(kind, value) if kind in _TIMES else _READERS[kind](value)) is not None:
        return read
    found = {int: "an integer", float: "a real number", str: "text", bytes: "a blob"}.get(type(value), "a value that detect_types has converted")
    if isinstance(value, int) and abs(value) > _MAX_SAFE:
        found += " past 2^53"
    raise Misfit(f'The column "{column["key"]}" holds {found}, which does not fit its type, {kind}.')


# Binding


def _refuse(path: str, expected: str) -> NoReturn:
    raise Unstorable(path, expected)


def _parse_integer(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,19}", text) and -(2**63) <= int(text) < 2**63 else None


def _require_storable(text: str, path: str) -> str:
    """SQLite keeps a number as a 64-bit integer or as a double, whatever its column is declared as."""
    if not re.fullmatch(_NUMBER, text) or _parse_integer(text) is not None:
        return text
    number = float(text)
    # A double that is a whole number is stored as the integer that it equals.
    kept = Decimal(number if number.is_integer() and abs(number) < 2**63 else repr(number))
    return text if kept == Decimal(text) else _refuse(path, "a number that SQLite can store exactly, of up to 15 digits")


def _bind_string(text: str, kind: str, path: str) -> Any:
    if kind in ("integer", "bigint"):
        integer = _parse_integer(text)
        return _refuse(path, "a 64-bit integer") if integer is None else integer
    if kind == "real":
        # SQLite would store NaN as NULL.
        return float(text) if re.fullmatch(f"{_NUMBER}|-?Infinity", text) else _refuse(path, "a number")
    if kind == "decimal":
        return _require_storable(text, path) if _read_decimal(text) else _refuse(path, "a decimal number")
    if kind == "json":
        try:
            _parse_strictly(text)
        except ValueError:
            _refuse(path, "JSON")
        return _require_storable(text, path)
    if kind == "uuid":
        return _READERS["uuid"](text) or _refuse(path, "a UUID")
    if kind in _TIMES:
        return _normalize_time(kind, text, 3) or _refuse(path, f"a {kind} in the years 0000 to 9999")
    return text


def _bind_number(value: int | float | Decimal, kind: str, path: str) -> Any:
    if kind == "real":
        return float(value)
    # JSON has one kind of number, in which 3.0 is 3.
    digits = str(int(value)) if value == int(value) and abs(int(value)) <= _MAX_SAFE else str(value)
    if kind == "text":
        return digits
    if kind in ("decimal", "json"):
        return _require_storable(digits, path)
    if (integer := _parse_integer(digits)) is not None:
        return integer
    return _refuse(path, "integer") if kind in ("integer", "bigint") and float(value).is_integer() else float(value)


def _find_natural_type(shape: Shape) -> str:
    kind: str = shape.get("type", "object")
    if "json" in shape or kind == "object":
        return "json"
    if kind == "array":
        item = _find_natural_type(shape.get("items", {}))
        return "json[]" if item.endswith("[]") else f"{item}[]"
    if kind in ("boolean", "integer"):
        return kind
    return "real" if kind == "number" else _TYPE_BY_FORMAT.get(shape.get("format", ""), "text")


def _choose_type(schema: Shape, kind: str) -> str:
    """The type that decides how a value is bound. The shape does, where the SQL takes any text."""
    if kind not in ("any", "text"):
        return kind
    natural = _find_natural_type(schema) if "type" in schema or "json" in schema else "any"
    return "text" if kind == "text" and not natural.startswith(("date", "time", "blob")) else natural


def _to_item(value: Any) -> str:
    """A value inside the JSON that json_each reads."""
    if isinstance(value, float) and math.isinf(value):
        return "9e999" if value > 0 else "-9e999"
    return json.dumps(value.hex() if isinstance(value, bytes) else value, ensure_ascii=False)


def _bind_rows(target: Shape, rows: list[Any], path: str) -> str:
    shapes = target["schema"]["items"]["properties"]
    fields = [(field["name"], {"type": field["type"], "schema": shapes[field["name"]]}) for field in target["fields"]]
    lines = (
        ",".join(_to_item(bind_value(field, row, name, f"{path}/{at}/{name}")) for name, field in fields)
        for at, row in enumerate(rows)
    )
    return "[" + ",".join(f"[{line}]" for line in lines) + "]"


def _bind_list(target: Shape, items: list[Any], path: str) -> str:
    kind = target.get("type", "any")
    item = {"schema": target["schema"].get("items", {}), "type": kind[:-2] if kind.endswith("[]") else "any"}
    by_index = dict(enumerate(items))
    return "[" + ",".join(_to_item(bind_value(item, by_index, at, f"{path}/{at}")) for at in by_index) + "]"


def bind_value(target: Shape, holder: dict[Any, Any], key: str | int, path: str) -> Any:
    """`holder[key]` in the storage class to bind. `target` has its schema, and the type that the SQL gives it."""
    schema, value = target["schema"], holder.get(key)
    if "fields" in target:
        return _bind_rows(target, value or [], path)
    # Where any JSON is required, None is JSON's own null.
    if key not in holder or (value is None and ("nullable" in schema or "json" not in schema)):
        return None
    kind = _choose_type(schema, target.get("type", "any"))
    if isinstance(value, list) and (kind.endswith("[]") or (kind == "any" and "json" not in schema)):
        return _bind_list(target, value, path)
    if "json" in schema or value is None or isinstance(value, (dict, list)):
        return print_json(value) if kind == "text" else _require_storable(print_json(value), path)
    if isinstance(value, bool):
        return print_json(value) if kind == "json" else int(value)
    if not isinstance(value, str):
        return _bind_number(value, kind, path)
    return base64.b64decode(value) if schema.get("format") == "bytes" else _bind_string(value, kind, path)
