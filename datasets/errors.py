"""The error for input that the user can correct, and wording that errors share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, row, column or key, and what to do."""

    for_study = ""
    """The same in terms of a study's keys, if it has been reworded for a call's arguments."""


class Unsettled(InputError):
    """A file has two readings. `likelier` is the line of a study that chooses the likelier."""

    def __init__(self, message: str, section: str = "", likelier: str = "") -> None:
        super().__init__(message)
        self.section, self.likelier = section, likelier


def listing(items: Iterable[object], most: int = 12) -> str:
    """`a, b, c and 4 more`."""
    words = [str(item)[:60] for item in items]
    extra = len(words) - most
    return ", ".join(words[:most]) + (f" and {extra:,} more" if extra > 0 else "")


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the nearest option, then all of them."""
    by_lower = {option.lower(): option for option in options}
    near = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    guess = f"Did you mean '{by_lower[near[0]]}'? " if near else ""
    return f"{guess}The choices are: {listing(by_lower.values(), 60)}."
