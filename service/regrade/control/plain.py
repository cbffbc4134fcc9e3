"""The control layer's values as JSON's types."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from typing import Any


def fields_of(instance: Any) -> dict[str, object]:
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def plain(value: object) -> object:
    """Sets come out sorted, times in ISO 8601, and numbers that JSON cannot hold as null."""
    match value:
        case None | str() | int():
            return value
        case float():
            return value if math.isfinite(value) else None
        case tuple() | list():
            return [plain(item) for item in value]
        case frozenset() | set():
            return sorted(value)
        case datetime():
            return value.isoformat(timespec="milliseconds")
        case Mapping():
            return {key: plain(item) for key, item in value.items()}
        case _ if is_dataclass(value):
            return plain(fields_of(value))
    raise TypeError(f"{type(value).__name__} has no JSON form")
