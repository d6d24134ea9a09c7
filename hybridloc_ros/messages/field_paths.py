"""Paths such as `nodes[].id`, into messages whose type is known only at run time."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from hybridloc_ros.errors import InputError, suggestion

# From a type's name to its fields' types, spelled as by rclpy's `get_fields_and_field_types`.
FieldsOf: TypeAlias = Callable[[str], Mapping[str, str]]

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
    repeats: bool  # whether it passes through a whole array

    @classmethod
    def parse(cls, text: str, fields: Mapping[str, str]) -> "FieldPath":
        """Read a path. `[]` may be left out, and `[2]` takes one element."""
        steps: list[tuple[str, slice | None]] = []
        path, repeats = "", False
        for word in text.split("."):
            match = _STEP.fullmatch(word.strip())
            name, index = match.groups() if match else (word, None)
            path = f"{path}.{name}".lstrip(".")
            if f"{path}[]" in fields:
                path, repeats = f"{path}[]", repeats or not index
                steps.append((name, slice(int(index), int(index) + 1) if index else slice(None)))
            elif path in fields and index is None:
                steps.append((name, None))
            else:
                raise InputError(f"has no field '{text}'; {suggestion(text, fields)}")
        return cls(tuple(steps), fields[path], repeats)

    def values(self, message: Any) -> list[Any]:
        """Return all that the path leads to."""
        found = [message]
        for name, elements in self.steps:
            found = [getattr(each, name) for each in found]
            if elements:
                found = [element for each in found for element in each[elements]]
        return found


def entries(message: Any, paths: Mapping[str, FieldPath]) -> list[dict[str, Any]]:
    """Return the values of several paths side by side. A path outside the array holds for every entry."""
    columns = {key: path.values(message) for key, path in paths.items()}
    lengths = {len(columns[key]) for key, path in paths.items() if path.repeats}
    if len(lengths) > 1:
        raise InputError("its arrays differ in length, so ids cannot be paired with values; check `fields`")
    count = lengths.pop() if lengths else 1
    whole = [values if paths[key].repeats else values * count for key, values in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*whole, strict=False)]
