"""The error for input that the user can correct, worded for a study file or for Python."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

SOURCE_KEYS = (
    *("sheet", "columns", "units", "keep", "aliases"),
    *("encoding", "decimal", "day_first", "year_first", "fill_down"),
)
"""The keys that say how to read a file. In Python they are arguments of `Source`."""
_TERMS = {"weather": "pipefit.Weather", "hotspot": "pipefit.Hotspot"}
_CALLS = {name: f"fit_{name}" for name in ("breaks", "degradation", "holidays", "durability")}
_FLAT = ("", *_CALLS, "costs", "ranking", "plan")
"""The sections whose keys are arguments of a call. Each other section is one argument."""


class Phrase:
    """Words as the author of a study file reads them, and as a Python caller does.

    Join phrases and strings with `+`. An f-string would keep only the Python wording.
    """

    def __init__(self, study: str, python: str) -> None:
        self.study, self.python = study, python

    def __add__(self, other: "Text") -> "Phrase":
        other = as_phrase(other)
        return Phrase(self.study + other.study, self.python + other.python)

    def __radd__(self, other: str) -> "Phrase":
        return as_phrase(other) + self

    def __str__(self) -> str:
        return self.python


Text = str | Phrase
A_FILE = Phrase("a `file`", "a table")


class Setting(Phrase):
    """A section of a study, a key in one, or a key with a value for the user to copy.

    Examples:
        >>> print(Setting("pipes").study, Setting("pipes").python)
        [pipes] `pipes`
        >>> trust = Setting("breaks", "trust_years", True)
        >>> trust.study, trust.python
        ('`trust_years = true` in [breaks]', '`trust_years=True`')
    """

    def __init__(self, section: str = "", key: str = "", value: object = None) -> None:
        self.section, self.key, self.value = section, key, value
        super().__init__(self._in_a_study(), self._in_python())

    def _in_a_study(self) -> str:
        if not self.key:
            return f"[{self.section}]"
        if self.value is None:
            return f"[{self.section}] `{self.key}`" if self.section else f"`{self.key}`"
        line = f"`{self.key} = {as_toml(self.value)}`"
        return f"{line} in [{self.section}]" if self.section else line

    def _in_python(self) -> str:
        if not self.key:
            argument = argument_name(self.section.rpartition(".")[2])
            return f"`{(_TERMS | _CALLS).get(self.section, argument)}`"
        code = argument_name(self.key)
        if self.value is not None:
            code += f"={as_python(self.value)}"
            if self.section and self.key in SOURCE_KEYS:
                return f"`{code}` in a `pipefit.Source`"
        if self.section in _FLAT:
            return f"`{code}`"
        return f"`{code}` in {Setting(self.section).python}"

    @property
    def heading(self) -> Phrase:
        """The setting as it opens a message that is about it."""
        if not self.key:
            return self
        key = Phrase(self.key, argument_name(self.key))
        if self.section not in _FLAT:
            return Setting(self.section) + " " + key
        return Phrase(f"[{self.section}] ", "") + key if self.section else key


class InputError(ValueError):
    """Bad input. The message names the file, row, column or setting, and says what to do.

    It reads "setting: place: problem advice", in the words of Python's arguments. `run` and the
    other functions that take a study give it in the words of a study file.

    Args:
        problem: What is wrong.
        setting: The setting at fault.
        place: The file at fault, with any row and column.
        advice: What to do.
    """

    def __init__(
        self,
        problem: Text = "",
        *,
        setting: Setting | None = None,
        place: str = "",
        advice: Text = "",
    ) -> None:
        self.problem, self.setting, self.place, self.advice = problem, setting, place, advice
        super().__init__(self.message.python)

    @property
    def message(self) -> Phrase:
        """The whole message in both wordings, to quote in another."""
        message = as_phrase(self.problem)
        if self.place:
            message = f"{self.place}: " + message
        if self.setting:
            message = self.setting.heading + ": " + message
        return message + " " + self.advice if self.advice else message


@contextmanager
def for_a_study() -> Iterator[None]:
    """Word any error that is raised inside for the author of a study file. Also a decorator."""
    try:
        yield
    except InputError as error:
        error.args = (error.message.study,)
        raise


def as_phrase(text: Text) -> Phrase:
    return text if isinstance(text, Phrase) else Phrase(str(text), str(text))


def argument_name(key: str) -> str:
    """A table is `pits_file` in a study and `pits` in Python."""
    tables = ("pipes_file", "survey_file", "pits_file", "fatigue_file", "history_file")
    return key.removesuffix("_file") if key in tables else key


def as_python(value: object) -> str:
    """A value as Python spells it, with double quotes."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_python(k)}: {as_python(v)}" for k, v in value.items()) + "}"
    return str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)


def as_toml(value: object) -> str:
    """A value as TOML spells it."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    pairs = []
    for key, part in value.items():
        is_bare = re.fullmatch(r"[A-Za-z0-9_]+", str(key))
        pairs.append(f"{key if is_bare else as_toml(key)} = {as_toml(part)}")
    return "{ " + ", ".join(pairs) + " }"


class AmbiguousFileError(InputError):
    """A file has two readings. `likelier` is the line of a study that chooses the likelier."""

    def __init__(self, problem: Text, section: str = "", likelier: str = "", **fields: Any) -> None:
        super().__init__(problem, **fields)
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
