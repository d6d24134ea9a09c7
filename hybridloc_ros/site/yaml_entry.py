"""Reads YAML so that ids stay text, and every error names its line."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
import yaml

from hybridloc_ros.arrays import Array
from hybridloc_ros.errors import InputError, suggestion
from hybridloc_ros.files import read_text
from hybridloc_ros.geometry.pose import Pose

SIZE_LIMIT = 4 << 20
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NULLS = ("", "~", "null", "Null", "NULL")
_LONG, _DEEPEST = 1 << 14, 100  # characters; levels of nesting


def _compose(text: str) -> yaml.Node | None:
    """Parse a long text with libyaml, which is ten times as fast, and all else with the plain parser.

    libyaml words its errors differently, is not trusted to count accented letters, and crashes on deep nesting.
    """
    if len(text) > _LONG and text.isascii() and yaml.__with_libyaml__:
        with suppress(yaml.YAMLError):
            depths = accumulate(
                isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
                for event in yaml.parse(text, yaml.CBaseLoader)
            )
            if all(depth < _DEEPEST for depth in depths):
                return yaml.compose(text, yaml.CBaseLoader)
    return yaml.compose(text, yaml.BaseLoader)


@dataclass(frozen=True)
class Entry:
    """One value in a YAML file, with the keys that lead to it."""

    path: Path
    name: str
    node: yaml.Node

    @classmethod
    def load(cls, path: Path) -> "Entry":
        """Read a file."""
        return cls.parse(path, read_text(path, SIZE_LIMIT))

    @classmethod
    def parse(cls, path: Path, text: str) -> "Entry":
        """Parse a file's text, without giving its values a type."""
        try:
            node = _compose(text)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            mend = "check the brackets, quotes and indentation, and use no tabs"
            if "[]" in text.split("\n")[line - 1]:
                mend = 'between braces, a path needs quotes, as in "nodes[].id"'
            raise InputError(f"{path}:{line}: not valid YAML ({error.problem}); {mend}") from error
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(
                f"{path}: holds control characters or is nested too deeply; is it YAML?"
            ) from error
        if node is None:
            raise InputError(f"{path}: the file is empty")
        return cls(path, "", node)

    def error(self, complaint: str) -> InputError:
        """Make an error that points at this entry."""
        return InputError(
            f"{self.path}:{self.node.start_mark.line + 1}: {self.name or 'the file'} {complaint}"
        )

    @property
    def is_null(self) -> bool:
        """Whether it was left empty."""
        return isinstance(self.node, yaml.ScalarNode) and not self.node.style and self.node.value in _NULLS

    def items(self, spell: Callable[[str], str] = str.strip) -> dict[str, "Entry"]:
        """Read a mapping. `spell` gives each key its one spelling."""
        if self.is_null:
            return {}
        if not isinstance(self.node, yaml.MappingNode):
            raise self.error("must be a mapping of `key: value`")
        entries: dict[str, Entry] = {}
        for key_node, value_node in self.node.value:
            key = spell(Entry(self.path, f"a key of {self.name}", key_node).text())
            name = f"{self.name}.{key}".lstrip(".")
            if key in entries:
                raise Entry(self.path, name, key_node).error("appears twice; rename or remove one")
            entries[key] = Entry(self.path, name, value_node)
        return entries

    def elements(self) -> list["Entry"]:
        """Read a list."""
        if not isinstance(self.node, yaml.SequenceNode):
            raise self.error("must be a list")
        return [Entry(self.path, f"{self.name}[{n}]", node) for n, node in enumerate(self.node.value)]

    def fields(self, *optional: str, required: tuple[str, ...] = ()) -> dict[str, "Entry"]:
        """Read a mapping that may hold only these keys, in any letter case."""
        entries = self.items(lambda key: key.strip().lower())
        for (key, entry), (key_node, _) in zip(entries.items(), self.node.value, strict=False):
            if key not in optional + required:
                mend = suggestion(key, optional + required)
                raise Entry(self.path, entry.name, key_node).error(f"is not a known key; {mend}")
        for key in required:
            if key not in entries:
                raise self.error(f"needs a '{key}'")
        return entries

    def check_version(self, newest: int) -> None:
        """Refuse a file from a later release, before its new keys are mistaken for slips."""
        version = self.items(str.lower).get("version")
        if version and version.number() > newest:
            raise version.error(
                f"is {version.text()}, but this release reads up to {newest}; upgrade hybridloc_ros"
            )

    def text(self) -> str:
        """Read a word as it was typed."""
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("must be a single value")
        if not self.node.value.strip():
            raise self.error("is empty; give it a value")
        return str(self.node.value).strip()

    def file(self) -> Path:
        """Read a path, which starts from the folder that this file is really in."""
        return self.path.resolve().parent / os.path.expanduser(self.text())  # noqa: PTH111 (never raises)

    def flag(self) -> bool:
        """Read true or false."""
        if self.text().lower() not in _FLAGS:
            raise self.error(f"must be true or false, not '{self.text()}'")
        return _FLAGS[self.text().lower()]

    def number(self, *, positive: bool = False) -> float:
        """Read a finite number."""
        text = self.text()
        try:
            value = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e12:
            raise self.error(f"must be a plain number such as 1.25, with no unit, not '{text}'")
        if positive and value < 1e-9:
            raise self.error(f"must be above zero, not {text}")
        return value

    def vector(self, *lengths: int) -> Array:
        """Read a list of numbers with one of these lengths."""
        if not isinstance(self.node, yaml.SequenceNode) or len(self.node.value) not in lengths:
            raise self.error(
                f"must be a list of {lengths[0]} numbers, with decimal points and commas between"
            )
        return np.array([Entry(self.path, self.name, node).number() for node in self.node.value])

    def rotation(self) -> Array:
        """Read a quaternion x, y, z, w as a matrix."""
        quaternion = self.vector(4)
        if abs(np.linalg.norm(quaternion) - 1) > 0.05:
            raise self.error("must be a quaternion [x, y, z, w] of length 1")
        return Pose.of(np.zeros(3), quaternion).rotation
