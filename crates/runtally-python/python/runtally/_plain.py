"""Settings of any type as plain data."""

import os
from collections.abc import Mapping, Sequence, Set
from enum import Enum
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

Plain: TypeAlias = "bool | int | float | str | list[Plain] | dict[str, Plain] | None"

_MAX_DEPTH = 64


def as_mapping(settings: object) -> dict[str, Any]:
    """The entries of a dict, or the fields of a dataclass, of argparse's result or the like."""
    fields = _fields(settings)
    if fields is None and hasattr(settings, "__dict__"):
        fields = {key: it for key, it in vars(settings).items() if not key.startswith("_")}
    if fields is None:
        raise TypeError(f"settings are a dict or an object with fields, not {settings!r:.80}")
    return fields


def as_settings(settings: object) -> dict[str, Any]:
    """Without the dashes that docopt leaves before a flag's name."""
    return {key.strip("-") or key: value for key, value in as_mapping(settings).items()}


def _fields(value: Any) -> dict[str, Any] | None:
    if isinstance(value, Mapping):
        return {str(key): entry for key, entry in value.items()}
    if hasattr(type(value), "__dataclass_fields__"):
        import dataclasses

        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return dict(zip(value._fields, value, strict=True))
    if isinstance(value, ModuleType) and value.__name__ == "absl.flags":
        value = value.FLAGS
    if type(value).__name__ == "FlagValues":
        return {name: value[name].value for name in value}
    if isinstance(value, SimpleNamespace) or type(value).__name__ == "Namespace":
        return dict(vars(value))
    return None


def plain(value: Any, key: str, depth: int = 0) -> Plain:
    """`value` as it is stored. What has no better form becomes its text, as in wandb."""
    if depth > _MAX_DEPTH:
        raise ValueError(f"{key!r} is nested over {_MAX_DEPTH} deep")
    if isinstance(value, Enum):
        return value.name
    if value is None or type(value) in (bool, int, float, str):
        as_it_is: Plain = value
        return as_it_is
    if isinstance(value, type) or (callable(value) and hasattr(value, "__qualname__")):
        return f"{value.__module__}.{value.__qualname__}"
    if (fields := _fields(value)) is not None:
        return {name: plain(it, key, depth + 1) for name, it in fields.items()}
    if callable(getattr(value, "tolist", None)) and type(it := value.tolist()) is not type(value):
        return plain(it, key, depth + 1)
    for kind in (int, float):
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, Set):
        value = sorted(value, key=str)
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray):
        return [plain(item, key, depth + 1) for item in value]
    return os.fsdecode(value) if isinstance(value, os.PathLike) else str(value)


def plain_mapping(entries: Mapping[str, Any]) -> dict[str, Plain]:
    return {key: plain(value, key) for key, value in entries.items()}
