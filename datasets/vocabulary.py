"""The words, weights and relation of the fuzzy screening, which a user may replace."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipefit.datasets import published
from pipefit.datasets.errors import InputError, suggest
from pipefit.datasets.intake.labels import fold
from pipefit.models.screening import WEIGHTED

_SEVERITIES = 11


@dataclass(frozen=True)
class Vocabulary:
    relation: np.ndarray
    weights: dict[str, np.ndarray]
    sizes: dict[str, np.ndarray]
    soundness: dict[str, np.ndarray]


def load(path: Path | None = None) -> Vocabulary:
    """The shipped vocabulary, with each entry of the user's file added or put in its place."""
    entries = tomllib.loads(published.text("screening.toml"))
    try:
        own = tomllib.loads(path.read_text("utf-8-sig")) if path else {}
    except (OSError, UnicodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"The vocabulary_file {path} cannot be read as TOML: {error}") from error

    def memberships(name: str, values: object, dimensions: int = 1) -> np.ndarray:
        try:
            array = np.array(values, float)
        except (ValueError, TypeError):
            array = np.zeros(0)
        has_shape = array.ndim == dimensions and array.shape[-1] == _SEVERITIES
        if not (has_shape and (abs(array - 0.5) <= 0.5).all()):
            raise InputError(f"{path}: '{name}' needs lists of {_SEVERITIES} numbers from 0 to 1.")
        return array

    for key, value in own.items():
        if key not in entries or isinstance(value, dict) != isinstance(entries[key], dict):
            raise InputError(f"{path}: unknown entry '{key}'. {suggest(key, entries)}")
    for name in own.get("weights", {}):
        if name not in WEIGHTED:
            raise InputError(f"{path}: no factor is '{name}'. {suggest(name, WEIGHTED)}")
    tables = {
        key: {
            word if key == "weights" else fold(word): memberships(word, values)
            for word, values in [*entries[key].items(), *own.get(key, {}).items()]
        }
        for key in ("weights", "sizes", "soundness")
    }
    relation = memberships("relation", own.get("relation", entries["relation"]), 2)
    return Vocabulary(relation, **tables)
