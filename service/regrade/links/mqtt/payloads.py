"""What a message about a switch says."""

from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ValidationError, field_validator

from regrade.control.ports import Position
from regrade.errors import InputError

MAX_PAYLOAD_BYTES = 1024

_WORDS = {position.value.encode(): position for position in Position}


class PayloadError(InputError):
    def __init__(self, cause: Literal["malformed", "oversized"], detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class _Document(BaseModel):
    """Other keys are ignored, since gateways add their own."""

    position: Position
    time: datetime | None = None
    quality: str = "good"

    @field_validator("time")
    @classmethod
    def _utc_unless_stated(cls, time: datetime | None) -> datetime | None:
        return time.replace(tzinfo=UTC) if time and not time.tzinfo else time


def parse_position(payload: bytes) -> tuple[Position, datetime | None]:
    """The position, which is unknown unless its quality is good, and the sender's time."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        raise PayloadError("oversized", f"{len(payload)} bytes, where the limit is {MAX_PAYLOAD_BYTES}")
    if position := _WORDS.get(payload.strip().lower()):
        return position, None
    try:
        document = _Document.model_validate_json(payload)
    except ValidationError as error:
        problem = error.errors()[0]
        cause = f"{problem['loc'][0]}: {problem['msg']}" if problem["loc"] else "not open, closed or a JSON object"
        raise PayloadError("malformed", f"{cause}, in {payload[:80]!r}") from None
    return document.position if document.quality.lower() == "good" else Position.UNKNOWN, document.time
