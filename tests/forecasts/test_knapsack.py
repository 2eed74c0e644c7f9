"""The one rule that spends a limit, against a loop over the items."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from stated_plans import plan, street_of_pipes, years_of

from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.breaks.renewal import _schedule
from pipefit.forecasts.knapsack import greedy_fill


def one_by_one(sizes, limit, most_setbacks):
    """In exact arithmetic. A setback is an item that would have fitted at the last setback."""
    taken, left, at_setback, setbacks = [], Fraction(limit), Fraction(limit), 0
    for size in sizes:
        is_open = not np.isnan(size) and setbacks < most_setbacks and limit > 0
        taken.append(is_open and size <= left)
        if taken[-1]:
            left -= Fraction(size)
        elif is_open and size <= at_setback:
            at_setback, setbacks = left, setbacks + 1
    return taken


@pytest.mark.parametrize("whole", [False, True])
def test_it_takes_what_a_plain_loop_takes(whole, rng):
    """Whole sizes often fill a limit exactly. Rows are of unequal length, as a shortlist's are."""
    sizes, limits = rng.lognormal(0, 1.5, (500, 40)), rng.lognormal(2.5, 1.5, 500)
    if whole:
        sizes, limits = np.ceil(sizes), np.floor(limits)
    sizes[np.arange(40) >= rng.integers(0, 41, (500, 1))] = np.nan
    limits[:10] *= -1
    taken = greedy_fill(sizes, limits)
    assert (taken == greedy_fill(sizes, limits, tolerance=0)).all()
    stopped_early = 0
    for row, limit, found in zip(sizes, limits, taken, strict=True):
        assert found.tolist() == one_by_one(row, limit, 3) == greedy_fill(row, limit).tolist()
        to_the_end = np.array(one_by_one(row, limit, np.inf))
        assert to_the_end[found].all()
        stopped_early += (to_the_end != found).any()
    assert stopped_early  # Or the limit on passes would be untested.


def test_the_tolerance_forgives_rounding_alone():
    tenths = np.full(4, 0.1)
    assert greedy_fill(tenths, 0.3).sum() == 3
    assert greedy_fill(tenths, 0.3, tolerance=0).sum() == greedy_fill(tenths, 0.29999).sum() == 2


def test_the_ranked_list_keeps_strictly_to_a_limit_that_the_plan_rounds():
    pipes = pd.DataFrame({"priority": range(5), "benefit": 1.0, "length_km": 0.1})
    listed = _schedule(pipes, Ranking(yearly_length_km=0.3), np.array([2025, 2026]))
    assert listed.year.tolist() == [2025, 2025, 2026, 2026]
    scenario = {"name": "a", "yearly_length_km": 0.3}
    planned = plan(street_of_pipes(metres=100), years=2, scenarios=[scenario])
    assert years_of(planned).renewed_km.tolist() == pytest.approx([0.3, 0.3])


def test_no_limit_takes_every_item_and_a_limit_of_zero_takes_none():
    sizes = np.array([0.0, 5.0, np.nan])
    assert greedy_fill(sizes, np.inf).tolist() == [True, True, False]
    assert not greedy_fill(sizes, 0.0).any()
