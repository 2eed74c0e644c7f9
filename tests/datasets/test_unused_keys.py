"""Every stated key has its effect, or the account says that it had none. The data is simulated."""

import pandas as pd
import pytest

import pipefit
from pipefit.datasets import cores, holidays, route
from pipefit.datasets.breaks import files, weather
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.settings import FileKeys

LOG = pd.DataFrame({"date": pd.date_range("2015-01-03", "2019-12-29", freq="9D")})
LOG = LOG.assign(pipe=[f"P{i % 20}" for i in range(len(LOG))], anode="Y", length=2.0, other=1)
PIPES = pd.DataFrame({"id": [f"P{i}" for i in range(20)], "installed": 1960, "length_m": 900})
YEARLY = pd.DataFrame({"year": range(2015, 2020), "breaks": 30, "zone": "A"})


def unused(account):
    return [warning.split("`")[1] for warning in account.warnings if "was not used" in warning]


@pytest.mark.parametrize(
    ("file", "pipes", "keys", "expected"),
    [
        (LOG, None, {"columns": {"date": "date", "pipe": "pipe"}}, []),
        (LOG, None, {"columns": {"anode": "anode"}}, ["columns.anode"]),
        (LOG, None, {"columns": {"quarter": "other"}}, ["columns.quarter"]),
        (LOG, PIPES, {"columns": {"length": "length"}}, ["columns.length"]),
        (LOG, None, {"columns": {"length": "length"}, "length_km": 5}, ["columns.length"]),
        (LOG, None, {"units": {"length": "mi"}}, ["units.length"]),
        (LOG, None, {"sheet": "Breaks"}, ["sheet"]),
        (LOG, None, {"crs": 4326, "match_within_m": 9}, ["crs", "match_within_m"]),
        (LOG, None, {"absent_years": "zero"}, ["absent_years"]),
        (LOG, None, {"aliases": {"length": {"3": "two"}}}, ["aliases.length"]),
        (YEARLY.assign(km=80), None, {"length_km": 90}, ["length_km"]),
        (YEARLY, None, {"group_by": "zone", "length_km": {"A": 9, "B": 8}}, ["length_km.B"]),
        (YEARLY.assign(zone="Re\u0301"), None, {"group_by": "zone", "length_km": {"Ré": 9}}, []),
    ],
)
def test_keys_of_breaks(file, pipes, keys, expected):
    stock = None if pipes is None else FileKeys(file=pipes)
    assert unused(files.read(BreakSource(file=file, **keys), stock).accounts[-1]) == expected


def test_keys_of_the_other_readers():
    sizes = pd.DataFrame({"a": [1.0, 2, 3], "d": [4.0, 5, 6]})
    both = FileKeys(file=sizes, columns={"area": "a", "diameter": "d"}, units={"diameter": "mm"})
    assert unused(holidays.read_sizes(both, None)[1]) == ["columns.area"]

    cored = pd.DataFrame({"age": [30, 40, 50], "strength": [20, 18, 15]})
    keys = {"units": {"wall": "in"}, "depth_error_mm": 0.5, "collection_years": (2000, 2010)}
    account = cores.read(cores.CoreSource(file=cored, **keys), 27, {}).account
    assert unused(account) == ["depth_error_mm", "collection_years", "units.wall"]

    profile = {"file": pd.DataFrame({"km": [0, 2], "voltage": 5}), "sheet": 2}
    line = route.Pipeline(length_km=2, coating_mm=2, soil_resistivity=50, voltage_file=profile)
    assert unused(route.read(line)[1][0]) == ["sheet"]

    source = weather.WeatherSource(file=YEARLY.assign(frost=range(5)), year_starts=7)
    assert unused(weather.read(source, ["frost"])[1]) == ["year_starts"]


def test_a_key_that_can_change_nothing_is_only_noted():
    source = BreakSource(file=YEARLY, encoding="cp1252", aliases={"zone": {"B": "b2"}})
    account = files.read(source, None).accounts[0]
    assert not account.warnings
    assert all(key in " ".join(account.notes) for key in ("`encoding`", "`aliases.zone`"))


def test_check_names_the_keys_of_a_file_that_is_not_there():
    given = {"given": {"n0": 0.1, "a1": 0.02}, "length_km": 10, "units": {"length": "mi"}}
    assert "`units` was not used" in pipefit.check(breaks=given)["Warnings"].warning.iloc[0]


STATED = {"given": {"n0": 0.1, "a1": 0.02}, "length_km": 10, "installed": 1960}
RATES = {"given": {"scale": 0.3, "shape": 2}, "original_strength_mpa": 27}
RATES["pipe"] = {"diameter_mm": 100, "wall_mm": 12}
SIZES = {"given": {"mu": -8, "sigma": 1.4}, "per_km": 1}
LINKS = {"file": pipefit.datasets.load("simulated-links").head(2)}


@pytest.mark.parametrize(
    ("section", "needed", "idle"),
    [
        ("breaks", STATED, {"units": {"length": "mi"}, "skip_years": [2001], "prior_group": "CI"}),
        ("degradation", RATES, {"covariates": "ph", "resolution_mpa": 1}),
        ("holidays", SIZES, {"rounding": 0.1, "survey_group_by": "line", "line_group": "A"}),
        ("durability", LINKS, {"pit_sample_m": 0.3, "wall_mm": 9}),
    ],
)
def test_a_run_names_the_keys_that_need_what_the_study_lacks(quick, section, needed, idle):
    def named(keys):
        messages = quick(**{section: keys}, draws=400)["checks"].message
        return sorted(messages.str.extract(r"^`(\w+)` was not used")[0].dropna())

    assert named(needed) == []
    assert named(needed | idle) == sorted(idle)
