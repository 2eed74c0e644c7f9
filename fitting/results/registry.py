"""What each check tests, and what to do when it warns or fails. The entries are in checks.toml."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files

_DETERMINED = "determined_"


@dataclass(frozen=True)
class Kind:
    """What holds for every check of one name, whichever analysis makes it."""

    name: str
    section: str = ""
    """Its heading in the documentation."""
    tests: str = ""
    """What it tests."""
    advice: str = ""
    """What to do when it warns or fails. Empty for a check that always passes."""
    goodness_of_fit: bool = False
    """It compares a fitted model with its records."""
    needs_advice: bool = False
    """Its own message does not say what to do, so reports append `advice`."""


_ENTRIES = tomllib.loads((files(__package__) / "checks.toml").read_text("utf-8"))
KINDS = {name: Kind(name, **entry) for name, entry in _ENTRIES.items()}
"""In the order of the documentation."""


def of(name: str) -> Kind:
    """The entry for a check. It is empty for an unknown name, which a saved file may hold."""
    if name in KINDS:
        return KINDS[name]
    return KINDS[f"{_DETERMINED}<parameter>"] if name.startswith(_DETERMINED) else Kind(name)
