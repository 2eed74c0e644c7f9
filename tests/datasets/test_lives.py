"""Renewed and undated pipes, and the pipes that an intervention reaches."""

import numpy as np
import pandas as pd
import pytest
import shapely

import pipefit
from pipefit import InputError, study_file
from pipefit.datasets.breaks import inventory
from pipefit.datasets.breaks.inventory import Wanted
from pipefit.datasets.intake import raw
from pipefit.datasets.settings import FileKeys
from pipefit.reports import geopackage
from pipefit.study import inputs


@pytest.fixture
def pipes():
    laid = [*range(1950, 1960), *range(1990, 2000)]
    table = pd.DataFrame({"id": [f"p{i}" for i in range(20)], "installed": np.array(laid, float)})
    return table.assign(length_m=500, material=["CI"] * 10 + ["PVC"] * 10, zone=["a", "b"] * 10)


@pytest.fixture
def log():
    dates = pd.date_range("2000-01-05", "2019-12-31", freq="37D")
    return pd.DataFrame({"pipe": [f"p{i % 20}" for i in range(len(dates))], "date": dates})


def setup_of(pipes, log, **keys):
    breaks = {"file": log, "years": [2000, 2019], "trust_years": True} | keys.pop("breaks", {})
    return inputs.read(
        study_file.load({"pipes": pipes, "breaks": breaks} | keys, {})[0]
    ).breaks.setup


def test_a_renewed_row_is_two_pipes_that_share_its_breaks_by_date(pipes, log):
    pipes["renewed"] = ["2010-06-01", *[""] * 19]
    setup, of_p0 = setup_of(pipes, log), log.date[log["pipe"] == "p0"]
    now = setup.pipes.attributes.pipes.set_index("id").loc["p0"]
    before = setup.pipes.relaid.pipes.iloc[0]
    assert (before.installed, now.installed) == (1950, 2010)
    assert before.end == now.start == pytest.approx(2010 + 151 / 365)
    earlier = of_p0[of_p0 < "2010-06-01"]
    assert setup.pipes.relaid.events.year.tolist() == earlier.dt.year.tolist()
    assert (setup.history.gone.sum(), setup.history.total.sum()) == (len(earlier), len(log))


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"renewed": 1940}, r"row 1.*renewed.*before the pipe's installation"),
        ({"renewed": 2015, "abandoned": 2012}, "after the pipe was abandoned"),
    ],
)
def test_an_impossible_renewal_is_refused(pipes, log, more, words):
    with pytest.raises(InputError, match=words):
        setup_of(pipes.assign(**more), log)


def test_marks_of_renewal_with_no_date_are_named(pipes):
    stock = inventory.read(FileKeys(file=pipes.assign(renewed=["Y", "N"] * 10)))
    assert stock.earlier_pipes.empty
    assert "marks 10 pipes as relaid" in stock.table.account().warnings[0]


def test_an_undated_pipe_takes_the_year_of_its_material_and_is_older_than_its_breaks(pipes, log):
    pipes.loc[10:, "installed"] += 10
    pipes.loc[[0, 19], "installed"] = np.nan
    pipes.loc[20] = ["never broke", np.nan, 500, "PVC", "a"]
    log = log[(log.date.dt.year >= 2010) | log["pipe"].isin(pipes.id[:10]) | (log["pipe"] == "p19")]
    dated = setup_of(pipes, log).pipes.attributes
    years = dated.pipes.set_index("id").installed
    assert (years["p0"], years["never broke"]) == (1955, 2004)
    assert years["p19"] < log.date[log["pipe"] == "p19"].dt.year.min()
    assert dated.missing.str.contains("installation date").sum() == 3


def test_neighbours_date_a_pipe_better_than_its_material(pipes, tmp_path):
    pipes = pipes.assign(material="CI", zone=["a"] * 10 + ["b"] * 10)
    pipes.loc[[4, 15], "installed"] = np.nan
    lines = [shapely.LineString([(500 * i, 0), (500 * i + 500, 0)]) for i in range(20)]
    shapes = raw.Shapes(shapely.to_wkb(lines), "EPSG:32617")
    geopackage.write(path := tmp_path / "pipes.gpkg", pipes, shapes)
    by_area = inventory.read(FileKeys(file=pipes), Wanted(areas=["zone"]))
    for stock in (by_area, inventory.read(FileKeys(file=path))):
        np.testing.assert_allclose(stock.pipes.installed.iloc[[4, 15]], [1954, 1995], atol=1)


def test_own_dates_apply_from_the_next_whole_year_and_go_with_a_relaid_pipe(pipes, log):
    pipes["lined"] = ["2005-03-01", "2005-01-01", "2005", "2005-03-01", *[""] * 16]
    pipes["renewed"] = [*[""] * 3, "2012", *[""] * 16]
    records = setup_of(pipes, log, interventions=[{"name": "L", "column": "lined"}]).pipes
    start = records.attributes.pipes.set_index("id")["term start of l"]
    assert start.dropna().to_dict() == {"p0": 2006, "p1": 2005, "p2": 2006}
    assert records.relaid.pipes["term start of l"].tolist() == [2006]


CUT = {"name": "Cut", "year": 2010, "where": {"zone": "a"}}


@pytest.mark.parametrize(
    ("stated", "words"),
    [
        ([CUT | {"where": {"zone": "c"}}], "'Cut' has a `where` that matches no pipe.*a.*b"),
        ([CUT | {"where": {"id": "p1", "zone": "a"}}], "'Cut' applies to no pipe"),
        ([CUT | {"where": {"zones": "a"}}], "no such column.*zone"),
        ([CUT | {"year": 2020}], "outside the records.*2000 and 2019"),
        ([CUT | {"year": 2000}], "outside the records"),
        ([CUT | {"column": "installed"}], "either a `year`"),
        ([CUT, CUT | {"name": "New log", "kind": "recording"}], "cannot be told apart from 'Cut'"),
        (
            [CUT, CUT | {"name": "B", "where": {"zone": "b"}}, {"name": "All", "year": 2010}],
            "'All' cannot be told apart from 'Cut'.*'B'",
        ),
        ([CUT, CUT | {"name": "cut!", "year": 2015}], "has the name of 'Cut'"),
    ],
)
def test_an_intervention_that_cannot_be_measured_is_refused(pipes, log, stated, words):
    with pytest.raises(InputError, match=words):
        setup_of(pipes, log, interventions=stated)


def test_without_an_inventory_only_whole_groups_can_be_picked(log):
    with pytest.raises(InputError, match="needs a `pipes` inventory"):
        pipefit.fit_breaks(log, terms=[pipefit.Intervention("L", column="lined")], method="ml")
    with pytest.raises(InputError, match=r"follow_ups.*needs"):
        pipefit.fit_breaks(log, follow_ups=True, method="ml")


def test_follow_ups_are_on_only_for_dated_breaks_whatever_the_order_of_the_rows(pipes, log):
    yearly = log.assign(date=log.date.dt.year)
    assert not setup_of(pipes, yearly).model.follow_ups
    monthly = pd.concat([log, log]).assign(date=lambda rows: rows.date.dt.strftime("%Y-%m"))
    setups = [setup_of(pipes, rows) for rows in (monthly, monthly.iloc[::-1])]
    assert setups[0].model.follow_ups
    times = [np.sort(setup.pipes.events.time) for setup in setups]
    np.testing.assert_array_equal(*times)
    assert np.diff(times[0]).min() > 0


def test_placeholders_and_words_are_no_dates_of_renewal_or_of_works(pipes, log):
    pipes["lined"] = pipes["renewed"] = ["2010-02-01", *["1900-01-01"] * 19]
    pipes.loc[0, "lined"] = "2010-11-01"
    records = setup_of(pipes, log, interventions=[{"name": "L", "column": "lined"}]).pipes
    assert len(records.relaid.pipes) == 1
    assert records.attributes.pipes["term start of l"].dropna().tolist() == [2011]
    stock = inventory.read(FileKeys(file=pipes.assign(renewed=["Partly", "No"] * 10)))
    assert "no pipe counts as relaid" in stock.table.account().warnings[-1]


def test_what_a_forecast_lacks_or_guesses_of_an_inventory_is_named(pipes, log):
    fit = pipefit.fit_breaks(log, pipes, method="ml", draws=400, check=False)
    pipes["renewed"] = np.where(pipes.index < 3, 2023, np.nan)
    pipes.loc[14:, "installed"] = np.nan
    for keys in ({"fit": fit}, {"breaks": log, "check": False}):
        ahead = pipefit.fit_breaks(pipes=pipes, method="ml", draws=400, **keys).forecast()
        doubts = ahead.checks.query("verdict == 'warn'").set_index("check").message
        assert "3 pipes, 15.0% of the length, were relaid after 2019" in doubts["later_renewals"]
        assert doubts["undated_pipes"].startswith("6 pipes have no year of laying")
