"""A site file that is being drafted: its values, and the comments that say where each came from."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from hybridloc_ros.site.editing import quoted

GUESS = "GUESS: "


@dataclass
class Node:
    """One key's value as YAML text, or else its own keys."""

    value: str = ""
    comment: str = ""
    children: dict[str, "Node"] = field(default_factory=dict)
    disabled: bool = False  # it is written as a comment, for the user to switch on

    def at(self, *keys: str) -> "Node":
        """Return the node below this one by some keys, which is made if it is not there."""
        return self.children.setdefault(keys[0], Node()).at(*keys[1:]) if keys else self

    def put(self, key: str, value: str, comment: str = "") -> None:
        """Set a key to YAML text."""
        self.children[key] = Node(value, comment)

    def below(self, key: str) -> dict[str, "Node"]:
        """Return the entries under a key, if it is there."""
        return self.children[key].children if key in self.children else {}

    @property
    def silent(self) -> bool:
        """Whether YAML sees nothing of it."""
        return self.disabled or (bool(self.children) and all(each.silent for each in self.children.values()))

    def lines(self, indent: str = "") -> Iterator[str]:
        """Yield the text of its keys."""
        for key, node in self.children.items():
            value = "" if node.children else f" {node.value or '{}'}"
            comment = f"  # {one_line(node.comment)}" if node.comment else ""
            own = f"{indent}# " if node.disabled else indent
            yield from [""] * (not indent and bool(node.children))
            yield f"{own}{word(key)}:{value}{comment}"
            yield from node.lines(f"{own}  ")

    def guesses(self) -> Iterator[str]:
        """Yield each guess, after its key."""
        for key, node in self.children.items():
            if node.comment.startswith(GUESS):
                yield f"{key}: {node.comment.removeprefix(GUESS)}"
            yield from (f"{key}.{inner}" for inner in ([] if node.disabled else node.guesses()))


def word(text: str) -> str:
    """Spell a name, a topic or a path so that YAML reads it back as that text."""
    plain = re.fullmatch(r"[A-Za-z_/][\w/.]*", text, re.ASCII)
    return (
        text
        if plain and text.lower() not in ("null", "true", "false", "yes", "no", "on", "off")
        else quoted(text)
    )


def flow(pairs: Iterable[tuple[str, str]]) -> str:
    """Put keys with their YAML text between braces."""
    return "{" + ", ".join(f"{key}: {value}" for key, value in pairs) + "}"


def numbers(values: Iterable[float], digits: int = 4) -> str:
    """Write a list of numbers, with no exponent."""
    return (
        "["
        + ", ".join(f"{round(value, digits) + 0.0:.{digits}f}".rstrip("0").rstrip(".") for value in values)
        + "]"
    )


def one_line(text: str) -> str:
    """Keep what a recording says from ending a comment."""
    return "".join(character if character.isprintable() else " " for character in text)


def in_order(names: Iterable[str]) -> list[str]:
    """Sort ids as people do, with 2 before 10."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(24), name))
