"""A log that came into use slowly loses its first years. A seasonal or noisy one does not."""

import numpy as np
import pandas as pd
import pytest

from pipefit.datasets.breaks import files, start_up
from pipefit.datasets.breaks.records import BreakSource

FLAT = np.ones(12)
WINTRY = np.array([2.5, 2, 1.2, 0.5, 0.4, 0.45, 0.5, 0.55, 0.6, 0.7, 0.9, 1.7])


def monthly(rng, rate, season=FLAT, ramp_months=0, years=8, growth=0.02):
    """Simulated: each year has its own level, and its own severity of winter."""
    base = np.minimum(season, np.median(season))
    mean = base + (season - base) * rng.lognormal(-0.1, 0.45, (years, 1))
    mean *= rng.lognormal(growth * np.arange(years), 0.12)[:, None] * rate / 12
    recorded = np.minimum(1, (np.arange(12 * years) + 0.5) / max(ramp_months, 0.1))
    return rng.poisson(mean * recorded.reshape(years, 12))


def read(counts, **keys):
    months = pd.date_range("2010", periods=counts.size, freq="MS")
    days = [
        month + pd.Timedelta(days=int(28 * (i + 0.5) / count))
        for month, count in zip(months, counts.ravel(), strict=True)
        for i in range(count)
    ]
    found = files.read(BreakSource(file=pd.DataFrame({"date": days}), **keys), None)
    return found.records.yearly.year.min(), found.accounts[0]


def ramp(months, season=FLAT):
    share = np.minimum(1, (np.arange(96) + 0.5) / months).reshape(8, 12)
    return np.round(40 * season * share).astype(int)


@pytest.mark.parametrize(
    ("counts", "first"), [(ramp(8), 2011), (ramp(12, WINTRY), 2011), (ramp(26), 2012)]
)
def test_the_fit_starts_once_the_log_is_in_use(counts, first):
    year, account = read(counts)
    assert year == first
    assert f"coming into use in {first - 1}" in " ".join(account.notes)


def test_stated_years_stand_with_a_warning_until_they_are_trusted():
    year, account = read(ramp(8), years=(2010, 2017))
    assert year == 2010
    assert "Start `years` in 2011" in account.warnings[0]
    for keys in ({"years": (2011, 2017)}, {"years": (2010, 2017), "trust_years": True}):
        assert not read(ramp(8), **keys)[1].warnings


def test_a_mild_first_winter_is_complete():
    counts = np.tile(np.round(100 * WINTRY), (8, 1)).astype(int)
    counts[0, :3] = 130, 85, 50
    assert read(counts)[0] == 2010


def test_a_yearly_table_with_a_low_first_year_draws_a_warning_unless_its_network_grew():
    table = pd.DataFrame({"year": range(2010, 2017), "breaks": [70, 290, 310, 300, 285, 320, 305]})
    warnings = files.read(BreakSource(file=table), None).accounts[0].warnings
    assert "coming into use in 2010, as it has 70 breaks" in warnings[0]
    grown = table.assign(km=[250] + [1000] * 6)
    assert not files.read(BreakSource(file=grown), None).accounts[0].warnings


@pytest.mark.parametrize("season", [FLAT, WINTRY])
def test_false_alarms_are_rare_and_a_year_long_ramp_is_found(season, rng):
    def share(rates, **keys):
        found = [start_up.findings(monthly(rng, rate, season, **keys), 2010) for rate in rates]
        return np.mean(list(map(bool, found)))

    assert share([10, 40, 400, 3000] * 75, growth=0.06) < 0.02
    assert share([400] * 60, ramp_months=12) > 0.9
