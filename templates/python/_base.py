from __future__ import annotations

import enum
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any, Final, TypeAlias

# A number is a Decimal only where a float would change it.
JsonValue: TypeAlias = (
    "str | int | float | Decimal | bool | None | Sequence[JsonValue] | Mapping[str, JsonValue]"
)


class Unset(enum.Enum):
    """A variable that is left out, or a column that this variant of the query lacks."""

    UNSET = "UNSET"

    def __bool__(self) -> bool:
        return False

    def __repr__(self) -> str:
        return "UNSET"


UNSET: Final = Unset.UNSET


class SquealError(Exception):
    """`code` is one of the server's, or NETWORK, or INVALID_RESULT. `status` is 0 if no response came."""

    def __init__(
        self, code: str, message: str, status: int = 0, request_id: str | None = None, details: Any = None
    ) -> None:
        super().__init__(code, message, status, request_id, details)
        self.code = code
        self.message = message
        self.status = status
        self.request_id = request_id
        self.details = details

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"

    @property
    def constraint(self) -> str | None:
        cause = self.details[0] if isinstance(self.details, list) and self.details else self.details
        return cause.get("constraint") if isinstance(cause, dict) else None
