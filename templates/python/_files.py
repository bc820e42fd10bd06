from __future__ import annotations

import asyncio
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

from ._base import UNSET
from ._http import Client, Query, _post, _send
from ._values import dump, invalid_variables, load, parse_json, print_json

_PIECE_BYTES = 65536


@dataclass(frozen=True)
class File:
    """A file to upload. An open file is read a piece at a time, from where it stands."""

    content: bytes | BinaryIO
    name: str = "blob"
    type: str = "application/octet-stream"


def _quote(text: str) -> str:
    """As a browser writes a name, but a %22 that is part of the name gets an escape too."""
    text = re.sub(r"%(?=(25)*(22|0D|0A))", "%25", text)
    return text.replace('"', "%22").replace("\r", "%0D").replace("\n", "%0A")


def _encode_form(boundary: str, variables: str, files: dict[str, File]) -> Iterator[bytes]:
    start = f"--{boundary}\r\nContent-Disposition: form-data"
    yield f'{start}; name="variables"\r\n\r\n{variables}\r\n'.encode()
    for name, file in files.items():
        yield f'{start}; name="{name}"; filename="{_quote(file.name)}"\r\nContent-Type: {_quote(file.type)}\r\n\r\n'.encode()
        if isinstance(file.content, bytes):
            yield file.content
        else:
            while piece := file.content.read(_PIECE_BYTES):
                yield piece
        yield b"\r\n"
    yield f"--{boundary}--\r\n".encode()


def upload(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    shape = query["variables"]
    names = [name for name, one in shape["properties"].items() if "file" in one]
    files = {name: variables[name] for name in names if isinstance(variables[name], File)}
    for name in names:
        is_absent = variables[name] is None or variables[name] is UNSET
        if name not in files and (name in shape["required"] or not is_absent):
            raise invalid_variables(query["name"], f"/{name}", "Expected a File")
    others = {**variables, **{name: UNSET for name in files}}
    json = print_json(dump(query["name"], {**shape, "required": [name for name in shape["required"] if name not in files]}, others))
    boundary = secrets.token_hex(16)
    with _send(client, query, _encode_form(boundary, json, files), f"multipart/form-data; boundary={boundary}") as response:
        data = parse_json(response.read())["data"]
    return load(query["name"], query["result"], data)


async def upload_async(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    return await asyncio.to_thread(upload, client, query, variables)


def download(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    with _post(client, query, variables) as response:
        return response.read()


async def download_async(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    return await asyncio.to_thread(download, client, query, variables)
