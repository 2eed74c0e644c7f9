"""Keeps a few cases of a costly test in `make test`, and leaves the others to the slow set."""

import pytest


def slow_except(cases, *quick):
    """For `parametrize` over one argument."""
    assert all(case in cases for case in quick)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def slow_after(count, cases):
    """The same, where the first `count` cases are the quick ones."""
    cases = list(cases)
    return [*cases[:count], *(pytest.param(case, marks=pytest.mark.slow) for case in cases[count:])]
