"""Checking entries against a schema, and describing a schema to users."""

import os
import re
from collections.abc import Iterator
from functools import cache
from math import isfinite
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unicodedata import normalize

from msgspec import Struct, inspect, structs

from motefleet.errors import InputError, unknown
from motefleet_tools.formats.typed_yaml import keyword
from motefleet_tools.scenario.entries import Entries, Entry

S = TypeVar("S", bound=Struct)

_NOTHING = {"", "null", "none", "~"}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


class Key(NamedTuple):
    name: str
    value: object
    expects: str
    meaning: str


def describe(settings: Struct, prefix: str = "") -> Iterator[Key]:
    """Every key of a schema, with its value here."""
    for name, kind, meaning in _fields(type(settings)):
        value = getattr(settings, name)
        if isinstance(value, Struct):
            yield from describe(value, f"{prefix}{name}.")
        else:
            yield Key(prefix + name, value, _expects(kind), meaning)


def fill(schema: type[S], entries: Entries, prefix: str = "") -> S:
    """Build settings from the entries that start with `prefix`; all of those must fit."""
    known = [key.name for key in describe(schema(), prefix)]
    for name, entry in entries.items():
        is_empty_group = entry.value == "" and any(key.startswith(f"{name}.") for key in known)
        if name.startswith(prefix) and name not in known and not is_empty_group:
            raise InputError(f"{entry.place}: {unknown('key', name, known)}")
    values: dict[str, Any] = {}
    for name, kind, _ in _fields(schema):
        key = prefix + name
        if isinstance(kind, inspect.StructType):
            values[name] = fill(kind.cls, entries, f"{key}.")
        elif key in entries:
            entry = entries[key]
            try:
                values[name] = _read(kind, entry)
            except ValueError:
                message = f"{entry.place}: {key} must be {_expects(kind)}, not {entry.value!r}"
                raise InputError(message) from None
    return structs.replace(schema(), **values)


def show(value: object) -> str:
    """A value as it would be written in an override."""
    if isinstance(value, tuple):
        return ",".join(map(show, value))
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:g}" if isinstance(value, float) else str(value)


@cache
def _fields(schema: type[Struct]) -> tuple[tuple[str, inspect.Type, str], ...]:
    fields = []
    for field in structs.fields(schema):
        kind, meaning = inspect.type_info(field.type), ""
        if isinstance(kind, inspect.Metadata):
            meaning = (kind.extra_json_schema or {}).get("description", "")
            kind = kind.type
        fields.append((field.name, kind, meaning))
    return tuple(fields)


def _read(kind: inspect.Type, entry: Entry) -> Any:
    """The entry as a value of this type, or ValueError."""
    if isinstance(kind, inspect.UnionType):
        return _read_either(kind, entry)
    if isinstance(kind, inspect.TupleType | inspect.VarTupleType):
        items = entry.value
        if isinstance(items, str):
            is_path = "," in items and os.path.lexists(entry.folder / items)
            items = [items] if is_path else _split(items)
        if isinstance(kind, inspect.TupleType):
            kinds = kind.item_types
        else:
            kinds = (kind.item_type,) * len(items)
        return tuple(_read(k, entry._replace(value=i)) for k, i in zip(kinds, items, strict=True))
    if not isinstance(entry.value, str):
        raise ValueError
    return _read_scalar(kind, entry.value.strip(), entry.folder)


def _split(text: str) -> list[str]:
    """`a,b`, also as YAML or Python would write the list."""
    text = text.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1]
    items = [item.strip() for item in text.split(",")] if text.strip() else []
    return [item[1:-1] if item[:1] + item[-1:] in ('""', "''") else item for item in items]


def _read_either(kind: inspect.UnionType, entry: Entry) -> Any:
    if kind.includes_none and str(entry.value).strip().lower() in _NOTHING:
        return None
    choices = [choice for choice in kind.types if not isinstance(choice, inspect.NoneType)]
    # What looks like a number is never taken for a file's name, so that -3 is a bad count.
    try:
        float(str(entry.value))
    except ValueError:
        return _read(choices[-1], entry)
    return _read(choices[0], entry)


def _read_scalar(kind: inspect.Type, text: str, folder: Path) -> Any:
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        return _read_number(kind, text)
    if isinstance(kind, inspect.BoolType) and keyword(text) in _TRUTH:
        return _TRUTH[keyword(text)]
    if isinstance(kind, inspect.LiteralType):
        for choice in kind.values:
            if str(choice).lower() == keyword(text):
                return choice
    if _is_file(kind) and text:
        return str(folder / (Path(text).expanduser() if text.startswith("~/") else text))
    if isinstance(kind, inspect.StrType):
        return text
    raise ValueError


def _read_number(kind: inspect.IntType | inspect.FloatType, text: str) -> float:
    text = normalize("NFKC", text).replace("\u2212", "-")
    whole = isinstance(kind, inspect.IntType)
    # 1.000 may be a thousand, so only 1.0 and 1.00 are whole.
    number = int(re.sub(r"\.00?$", "", text)) if whole else float(text)
    if (
        (isinstance(number, float) and not isfinite(number))
        or (kind.ge is not None and number < kind.ge)
        or (kind.gt is not None and number <= kind.gt)
        or (kind.le is not None and number > kind.le)
        or (kind.lt is not None and number >= kind.lt)
    ):
        raise ValueError
    return number


def _expects(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.UnionType):
        return " or ".join(_expects(t) for t in kind.types if not isinstance(t, inspect.NoneType))
    if isinstance(kind, inspect.IntType | inspect.FloatType):
        bounds = {"at least": kind.ge, "above": kind.gt, "at most": kind.le, "below": kind.lt}
        known = {words: bound for words, bound in bounds.items() if bound is not None}
        limits = [f"{w} {b:,}" if abs(b) < 1e9 else f"{w} {b:g}" for w, b in known.items()]
        noun = "a whole number" if isinstance(kind, inspect.IntType) else "a number"
        return f"{noun} ({', '.join(limits)})" if limits else noun
    if isinstance(kind, inspect.TupleType):
        return f"{len(kind.item_types)} values with commas, each {_expects(kind.item_types[0])}"
    if isinstance(kind, inspect.LiteralType):
        return f"one of {', '.join(map(str, kind.values))}"
    if isinstance(kind, inspect.VarTupleType) and _is_file(kind.item_type):
        return "a file, or several with commas"
    names = {
        inspect.BoolType: "true or false",
        inspect.VarTupleType: "a list with commas",
    }
    return "a file" if _is_file(kind) else names.get(type(kind), "text")


def _is_file(kind: inspect.Type) -> bool:
    return isinstance(kind, inspect.Metadata) and kind.extra_json_schema == {"title": "file"}
