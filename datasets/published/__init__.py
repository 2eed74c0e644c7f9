"""Figures from the source papers' tables. Each file opens with its credit."""

from importlib.resources import files

import pandas as pd


def table(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open(encoding="utf-8") as stream:
        return pd.read_csv(stream, comment="#")


def text(file_name: str) -> str:
    return (files(__name__) / file_name).read_text("utf-8")
