"""Between the JSON form of values and Postgres's text form, as Squeal's server does it."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterable
from typing import Any

from ._values import Shape, parse_json, print_json

_SCALARS: dict[str, Callable[[str], Any]] = {
    "bool": lambda text: text == "t",
    "int2": int,
    "int4": int,
    "float4": float,
    "float8": float,
    "json": parse_json,
    "jsonb": parse_json,
    "bytea": lambda text: base64.b64encode(bytes.fromhex(text[2:])).decode(),
}
_QUOTED = r'"(?:[^"\\]|\\.|"")*"'


def _unquote(item: str) -> str:
    return re.sub(r'\\(.)|"(")', lambda match: match[1] or match[2], item[1:-1], flags=re.S) if item[0] == '"' else item


def _read_array(element: Shape, text: str) -> Any:
    delimiter = re.escape(element.get("delimiter", ","))
    open_lists: list[list[Any]] = [[]]
    # Lower bounds, as in [0:2]={...}, have no JSON form.
    for token in re.findall(rf"[{{}}]|{_QUOTED}|[^{{}}{delimiter}]+", text[text.index("{") :], re.S):
        if token == "{":
            open_lists.append([])
        elif token == "}":
            open_lists[-2].append(open_lists.pop())
        else:
            open_lists[-1].append(None if token == "NULL" else read_text(element, _unquote(token)))
    return open_lists[0][0]


def read_text(kind: Shape, text: str) -> Any:
    if "element" in kind:
        return _read_array(kind["element"], text)
    if "fields" in kind:
        items = re.findall(rf"({_QUOTED}|[^,)]*)[,)]", text[1:], re.S)
        pairs = zip(kind["fields"], items, strict=bool(kind["fields"]))
        return {one["name"]: read_text(one["type"], _unquote(item)) if item else None for one, item in pairs}
    return int(text) if "count" in kind else _SCALARS.get(kind.get("builtIn", ""), str)(text)


def _quote(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def array_text(texts: Iterable[str | None], delimiter: str = ",", quote: Callable[[str], str] = _quote) -> str:
    return "{" + delimiter.join("NULL" if text is None else quote(text) for text in texts) + "}"


def _has_depth(shape: Shape, value: Any) -> bool:
    if "items" not in shape or "json" in shape or (value is None and "nullable" in shape):
        return True
    return isinstance(value, list) and all(_has_depth(shape["items"], item) for item in value)


def write_text(shape: Shape, value: Any, delimiter: str = ",") -> str | None:
    # Where any JSON is required, None is JSON's own null.
    if value is None and ("nullable" in shape or "json" not in shape):
        return None
    if "json" in shape:
        return print_json(value)
    if isinstance(value, str):
        return "\\x" + base64.b64decode(value).hex() if shape.get("format") == "bytes" else value
    if isinstance(value, list):
        # An array that may be flat or nested takes the deepest form that it fills.
        shape = next((form for form in reversed(shape.get("anyOf", [])) if _has_depth(form, value)), shape)
        items = shape.get("items", {})
        delimiter = shape.get("delimiter", delimiter)
        if items.get("type") == "array" and "json" not in items and "holdsLists" not in shape:
            return array_text((write_text(items, item, delimiter) for item in value), delimiter, str)
        return array_text((write_text(items, item) for item in value), delimiter)
    if not isinstance(value, dict) or "properties" not in shape:
        return print_json(value)
    return "(" + ",".join(_quote(text) if text is not None else "" for text in field_texts(shape, value).values()) + ")"


def field_texts(shape: Shape, value: dict[str, Any]) -> dict[str, str | None]:
    return {key: write_text(one, value[key]) if key in value else None for key, one in shape["properties"].items()}
