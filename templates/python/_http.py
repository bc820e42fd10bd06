from __future__ import annotations

import asyncio
import http.client
from collections.abc import AsyncIterator, Callable, Generator, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from ._base import UNSET, SquealError
from ._values import dump, load, parse_json, print_json

Query = dict[str, Any]

# Asks for a blank line after the last row, since a proxy can make a cut response look finished.
_MARKED_STREAM = "application/x-ndjson; end=blank-line"


@dataclass(frozen=True)
class Client:
    """Where a Squeal server is. A function in `headers` is called for each request, to hand out a fresh token."""

    url: str = "http://127.0.0.1:3773"
    headers: Mapping[str, str] | Callable[[], Mapping[str, str]] = field(default_factory=dict, repr=False)
    timeout: float = 60.0


def _refusal(body: bytes, status: int) -> SquealError:
    error = parse_json(body)["error"]
    return SquealError(error["code"], error["message"], status, error.get("requestId"), error.get("details"))


def _post(client: Client, query: Query, variables: dict[str, Any], accept: str = "") -> AbstractContextManager[http.client.HTTPResponse]:
    body = print_json({"variables": dump(query["name"], query["variables"], variables)}).encode()
    return _send(client, query, body, "application/json", accept)


@contextmanager
def _send(client: Client, query: Query, body: bytes | Iterator[bytes], content_type: str, accept: str = "") -> Iterator[http.client.HTTPResponse]:
    url = urlsplit(client.url)
    if url.scheme not in ("http", "https"):
        raise ValueError("The client's url must start with http:// or https://.")
    own = client.headers() if callable(client.headers) else client.headers
    headers = {**{name.lower(): value for name, value in own.items()}, "content-type": content_type}
    if accept:
        headers["accept"] = accept
    kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
    connection = kind(url.netloc, timeout=client.timeout)
    code, status = "NETWORK", 0
    try:
        connection.connect()
        # From here on, a write may have happened even if no answer comes.
        code = "NETWORK" if query["kind"] == "read" else "OUTCOME_UNKNOWN"
        # A server may refuse an upload, and close the connection, before it has all been sent.
        with suppress(BrokenPipeError, ConnectionResetError):
            connection.request("POST", f"{url.path.rstrip('/')}/q/{query['hash']}", body, headers)
        response = connection.getresponse()
        status = response.status
        if status != 200:
            raise _refusal(response.read(), status)
        yield response
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError) as error:
        raise SquealError(code, f"No complete answer came from the server: {status or error}", status) from error
    finally:
        connection.close()


def call(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    with _post(client, query, variables) as response:
        data = parse_json(response.read())["data"]
    return load(query["name"], query["result"], data)


async def call_async(client: Client, query: Query, variables: dict[str, Any]) -> Any:
    return await asyncio.to_thread(call, client, query, variables)


def stream(client: Client, query: Query, variables: dict[str, Any]) -> Generator[Any, None, None]:
    with _post(client, query, variables, _MARKED_STREAM) as response:
        # Every row ends in a line break. Text without one is the server's error, or a row cut short.
        unfinished = b""
        try:
            while chunk := response.read1(65536):
                *lines, unfinished = (unfinished + chunk).split(b"\n")
                for line in lines:
                    if not line:
                        return
                    yield load(query["name"], query["result"], parse_json(line))
        except (OSError, http.client.HTTPException):
            if not unfinished:
                raise
        if unfinished:
            raise _refusal(unfinished, response.status)
        # An older server sends no end mark, and does not promise one.
        if "end=blank-line" in response.getheader("content-type", ""):
            raise SquealError("NETWORK", "No complete answer came from the server: the stream was cut short", 0)


async def stream_async(client: Client, query: Query, variables: dict[str, Any]) -> AsyncIterator[Any]:
    rows = stream(client, query, variables)
    while (row := await asyncio.to_thread(next, rows, UNSET)) is not UNSET:
        yield row
