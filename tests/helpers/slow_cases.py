"""Keeps a few cases of a costly test in `make test`, and leaves the others to the slow set."""

import pytest


def _slow(case):
    """A tuple holds the values of several arguments."""
    values = case if isinstance(case, tuple) else (case,)
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_except(cases, *quick):
    assert all(case in cases for case in quick)
    return [case if case in quick else _slow(case) for case in cases]


def slow_after(count, cases):
    cases = list(cases)
    return [*cases[:count], *map(_slow, cases[count:])]
