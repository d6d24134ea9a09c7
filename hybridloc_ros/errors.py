"""The error that users are meant to read."""

import difflib
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """Bad input. The message names the file, line or parameter, and the mend."""


def listed(names: Collection[str], most: int = 10) -> str:
    """Quote the first few names."""
    quoted = ", ".join(f"'{name}'" for name in list(names)[:most]) or "none"
    return f"{quoted} and {len(names) - most} more" if len(names) > most else quoted


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Phrase the mend for an unknown word: the closest choice, or else all of them."""
    choices = sorted(choices)
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean '{close[0]}'?" if close else f"expected one of: {', '.join(choices) or '(none)'}"
