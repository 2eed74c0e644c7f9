"""Errors are written for a study file. A caller of the toolkit gets them in terms of arguments."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from pipefit import waiting
from pipefit.datasets.errors import InputError
from pipefit.fitting.process import one_blas_thread, own_warning_filters

_SECTION = r"\[[a-z_.]+\]"
_OF_A_FILE = r"`(columns|units|keep|aliases|sheet|encoding|decimal|(?:day|year)_first|fill_down)\b"
_CHANGES = (
    (r"Check `file`", "Check the path"),
    (rf"Check {_SECTION}\.", "Check its columns and values."),
    (r"\b(an?|the cores') `file`", r"\1 table"),
    (r"[.;] [Pp]aths are relative to the study file", ""),
    (rf"({_OF_A_FILE}[^\[]*(?:\[\"[^\[]*)? (?:in|to)) {_SECTION}", r"\1 a `pipefit.Source`"),
    (r"\b(pipes|survey|pits|fatigue|history)_file\b", r"\1"),
    (r"^\[(?:degradation|holidays|costs)\.(\w+)\]", r"`\1`"),
    (r"(?m)^(\w+: )?\[(?:breaks|plan|ranking|degradation|holidays|durability)\] (?!needs)", r"\1"),
    (r"\[(?:breaks|degradation|holidays|durability)\] (?=`)| (?:in|to) \[breaks\]", ""),
    (r"In \[breaks\], set", "In `fit_breaks`, set"),
    (r"^\[(breaks|degradation|holidays|durability)\]", r"`fit_\1`"),
    (r"^\[costs\] (?=from_year|hotspot|retrofit|`)", ""),
    (r"\[(hotspot|weather)\]", lambda found: f"`pipefit.{found[1].capitalize()}`"),
    (r"an? \[(\w+)\] section", r"`\1`"),
    (
        r"(?<![\w=] )(?<!\w)\[(?:[a-z]+\.)?([a-z_]+)\]|(?<=[a-z] )\[(?:[a-z]+\.)?([a-z_]+)\]",
        r"`\1\2`",
    ),
    (r"\{ (\w+) = ([^}]*?) \}", r'{"\1": \2}'),
    (r"(= |to |or )(true|false)\b", lambda found: found[1] + found[2].capitalize()),
    (r"(`\w+) = ", r"\1="),
)


@contextmanager
def for_arguments() -> Iterator[None]:
    """Around each call of the toolkit, which also shows its wait and leaves the process be."""
    try:
        with waiting.shown(), one_blas_thread(), own_warning_filters:
            yield
    except InputError as error:
        if error.message.study == error.message.python:
            error.args = (_reworded(error.message.study),)
        raise


def _reworded(message: str) -> str:
    for pattern, replacement in _CHANGES:
        message = re.sub(pattern, replacement, message)
    return message
