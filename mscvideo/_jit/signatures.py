"""The types of a kernel's arguments as text, which another process can turn back into types."""

import importlib
import json
from typing import Any

import numba

types: Any = numba.types


def to_text(kind: Any) -> str:
    return json.dumps(_describe(kind))


def from_text(text: str) -> Any:
    """Raises ValueError if the text no longer matches the source, or if `to_text` did not know the type."""
    try:
        kind = _rebuild(json.loads(text))
    except (ImportError, AttributeError) as error:
        raise ValueError(f"there is no type {text}") from error
    if to_text(kind) != text:
        raise ValueError(f"the type {text} has changed")
    return kind


def _describe(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return ["nested", _describe(kind.dtype), kind.shape]
    if type(kind) is types.Array:
        flags = ["readonly"] * (not kind.mutable) + ["unaligned"] * (not kind.aligned)
        return ["array", _describe(kind.dtype), kind.ndim, kind.layout, *flags]
    if isinstance(kind, types.Record):
        fields = {name: [_describe(field.type), field.offset] for name, field in kind.fields.items()}
        return ["record", fields, kind.size, kind.aligned]
    if isinstance(kind, types.BaseNamedTuple):
        owner = kind.instance_class
        return ["named", owner.__module__, owner.__name__, dict(zip(owner._fields, map(_describe, kind), strict=True))]
    if isinstance(kind, types.BaseTuple):
        return ["tuple", *map(_describe, kind)]
    return str(kind)


def _rebuild(description: Any) -> Any:
    match description:
        case ["nested", item, shape]:
            return types.NestedArray(_rebuild(item), tuple(shape))
        case ["array", item, axes, layout, *flags]:
            return types.Array(_rebuild(item), axes, layout, "readonly" in flags, aligned="unaligned" not in flags)
        case ["record", fields, size, aligned]:
            members = [(name, {"type": _rebuild(kind), "offset": offset}) for name, (kind, offset) in fields.items()]
            return types.Record(members, size, aligned)
        case ["named", module, name, fields]:
            owner = getattr(importlib.import_module(module), name)
            return types.BaseTuple.from_types([*map(_rebuild, fields.values())], owner)
        case ["tuple", *members]:
            return types.BaseTuple.from_types([*map(_rebuild, members)])
    return types.boolean if description == "bool" else getattr(types, description)
