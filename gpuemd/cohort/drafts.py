"""A window's first pass as named arrays, which is how unfinished work is kept."""

from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

import numpy as np

from gpuemd.cardio.belt.one_window import Draft
from gpuemd.cardio.belt.piece import Piece
from gpuemd.cohort.results import pack, unpack

Arrays = dict[str, Any]


def pack_drafts(drafts: list[Draft]) -> Arrays:
    return {f"{k}.{name}": v for k, draft in enumerate(drafts) for name, v in _pack(draft).items()}


def unpack_drafts(arrays: Arrays) -> list[Draft]:
    count = len({name.partition(".")[0] for name in arrays})
    return [_unpack(Draft, _inside(arrays, str(k))) for k in range(count)]


def _pack(value: Any) -> Arrays:
    if isinstance(value, Piece):
        return pack(value)
    arrays: Arrays = {}
    for field in fields(value):
        if is_dataclass(item := getattr(value, field.name)):
            arrays |= {f"{field.name}.{name}": v for name, v in _pack(item).items()}
        elif item is not None:
            arrays[field.name] = np.asarray(item)
    return arrays


def _unpack(kind: Any, arrays: Arrays) -> Any:
    if kind is Piece:
        return unpack(arrays)
    values: Arrays = {}
    for name, hint in get_type_hints(kind).items():
        if inner := _inside(arrays, name):
            values[name] = _unpack((get_args(hint) or (hint,))[0], inner)
        elif name in arrays:
            values[name] = arrays[name] if hint is np.ndarray else arrays[name].tolist()
        else:
            values[name] = None
    return kind(**values)


def _inside(arrays: Arrays, name: str) -> Arrays:
    return {k.removeprefix(f"{name}."): v for k, v in arrays.items() if k.startswith(f"{name}.")}
