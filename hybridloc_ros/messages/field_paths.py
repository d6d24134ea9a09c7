"""Paths such as `nodes[].id`, into messages whose type is known only at run time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from hybridloc_ros.errors import InputError, suggestion

# From a type's name to its fields' types, spelled as by rclpy's `get_fields_and_field_types`.
FieldsOf: TypeAlias = Callable[[str], Mapping[str, str]]
Indices: TypeAlias = tuple[int, ...]

_ALL = slice(None)
_STEP = re.compile(r"(\w+)(?:\[(\d*)\])?")


def all_fields(kind: str, fields_of: FieldsOf) -> dict[str, str]:
    """Return the type of each field at any depth, by its path. An array's is that of its elements."""
    found = {}
    for name, spelling in fields_of(kind).items():
        element = re.split(r"[<>,\[]", spelling.removeprefix("sequence<"))[0].replace("/msg/", "/")
        path = f"{name}[]" if spelling.startswith("sequence<") or spelling.endswith("]") else name
        found[path] = element
        if "/" in element:
            inner = all_fields(element.replace("/", "/msg/"), fields_of)
            found |= {f"{path}.{rest}": leaf for rest, leaf in inner.items()}
    return found


def is_number(kind: str) -> bool:
    """Tell whether a field's type is a plain number."""
    return bool(re.fullmatch(r"u?int\d+|float\d*|double", kind))


@dataclass(frozen=True)
class FieldPath:
    """A path that has been held against a type."""

    steps: tuple[tuple[str, slice | None], ...]  # each field's name, and which of its elements to take
    kind: str

    @classmethod
    def parse(cls, text: str, fields: Mapping[str, str]) -> "FieldPath":
        """Read a path. `[]` may be left out, and `[2]` takes one element."""
        steps: list[tuple[str, slice | None]] = []
        path = ""
        for word in text.split("."):
            match = _STEP.fullmatch(word.strip())
            name, index = match.groups() if match else (word, None)
            path = f"{path}.{name}".lstrip(".")
            if f"{path}[]" in fields:
                path = f"{path}[]"
                steps.append((name, slice(int(index), int(index) + 1) if index else _ALL))
            elif path in fields and index is None:
                steps.append((name, None))
            else:
                raise InputError(f"has no field '{text}'; {suggestion(text, fields)}")
        return cls(tuple(steps), fields[path])

    @cached_property
    def depth(self) -> int:
        """How many whole arrays it passes through."""
        return sum(elements == _ALL for _, elements in self.steps)

    def values(self, message: Any) -> dict[Indices, Any]:
        """Return all that the path leads to, by its index in each whole array on the way."""
        found: dict[Indices, Any] = {(): message}
        for name, elements in self.steps:
            found = {at: getattr(each, name) for at, each in found.items()}
            if elements:
                found = {
                    (*at, index) if elements == _ALL else at: element
                    for at, array in found.items()
                    for index, element in enumerate(array[elements])
                }
        return found


def entries(message: Any, paths: Mapping[str, FieldPath]) -> dict[Indices, dict[str, Any]]:
    """Return the values of several paths side by side. A path outside an array holds for all of its elements."""
    columns = {key: path.values(message) for key, path in paths.items()}
    if not all(columns[key] for key, path in paths.items() if not path.depth):  # an index past the end
        return {}
    depth = max(path.depth for path in paths.values())
    rows = dict.fromkeys(at for key, path in paths.items() if path.depth == depth for at in columns[key])
    try:
        return {at: {key: columns[key][at[: path.depth]] for key, path in paths.items()} for at in rows}
    except KeyError:
        raise InputError(
            "its arrays differ in length, so ids cannot be paired with values; check `fields`"
        ) from None
