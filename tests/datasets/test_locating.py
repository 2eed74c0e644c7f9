"""Breaks placed by their coordinates, and lengths checked against geometry."""

import numpy as np
import pandas as pd
import pytest
import shapely
from street_grid import UTM, grid, moved, write

import pipefit
from pipefit import InputError, study_file
from pipefit.study.inputs import read as read_inputs

PIPES, ENDS, LOG = grid(800, 1200, np.random.default_rng(0))
DEGREES = moved(LOG[["x", "y"]].to_numpy(), "EPSG:4326")


def layer(folder, crs=UTM, pipes=PIPES, ends=ENDS):
    return write(folder / "mains.gpkg", pipes, shapely.linestrings(moved(ends, crs)), crs)


def read(pipes, log, **keys):
    breaks = {"file": log.drop(columns="truth") if isinstance(log, pd.DataFrame) else log, **keys}
    return read_inputs(study_file.load({"pipes": pipes, "breaks": breaks}, {})[0]).breaks


def on_own_main(inputs):
    return np.mean(inputs.matches["pipe"].to_numpy() == LOG.truth.astype(str))


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857", "EPSG:2253"])
def test_breaks_land_on_their_own_main_across_systems(tmp_path, crs):
    log = LOG.drop(columns=["x", "y"]).assign(lon=DEGREES[:, 0], lat=DEGREES[:, 1])
    inputs = read(layer(tmp_path, crs), log)
    assert on_own_main(inputs) > 0.9
    assert inputs.matches.distance_m.median() == pytest.approx(4 * 0.6745, rel=0.12)
    assert inputs.setup.history.total.sum() == pytest.approx(1200, abs=2)


def test_points_as_a_layer_and_a_stated_system(tmp_path):
    points = write(
        tmp_path / "log.gpkg",
        LOG[["date"]].astype(str).astype(object),
        shapely.points(DEGREES),
        "EPSG:4326",
    )
    assert on_own_main(read(layer(tmp_path, "EPSG:3857"), points)) > 0.9
    assert on_own_main(read(tmp_path / "mains.gpkg", LOG, crs=32617)) > 0.9
    assert "nearest main" in pipefit.init([tmp_path / "mains.gpkg", points], tmp_path / "s.toml")
    assert pipefit.check(tmp_path / "s.toml")["Files"].used[1] > 1190
    with pytest.raises(InputError, match="Check `crs`"):
        read(tmp_path / "mains.gpkg", LOG)


def test_the_diameter_settles_a_junction(tmp_path):
    plain = read(layer(tmp_path), LOG)
    sized = read(tmp_path / "mains.gpkg", LOG.assign(diameter_in=np.where(LOG.truth % 2, 6, 8)))
    assert on_own_main(sized) > on_own_main(plain) + 0.015
    assert "diameter or material" in set(sized.matches.settled_by)


def test_a_break_goes_to_the_main_of_its_time_or_is_unlinked(tmp_path):
    pipes = pd.concat([PIPES, PIPES[:400].assign(id=lambda p: p.id + 1000, installed=2015)])
    pipes["abandoned"] = np.where(pipes.id < 400, "2015-07-01", "").astype(object)
    log = LOG.assign(y=LOG.y.mask(LOG.index < 30, 4_900_000))
    inputs = read(layer(tmp_path, UTM, pipes, np.r_[ENDS, ENDS[:400]]), log)
    pipe, year = inputs.matches["pipe"].astype(float).to_numpy(), LOG.date.dt.year
    assert not (pipe[year < 2015] >= 1000).any() and not (pipe[year > 2015] < 400).any()
    assert np.isnan(pipe[:30]).all() and inputs.setup.history.unlinked.sum() == 30


@pytest.mark.parametrize(("district_sd", "is_used"), [(0.0, False), (0.9, True)])
def test_neighbourhoods_come_from_the_map_only_if_they_help(tmp_path, district_sd, is_used):
    pipes, ends, log = grid(3200, 1500, np.random.default_rng(1), district_sd)
    found = read(layer(tmp_path, UTM, pipes, ends), log).setup.pipes.attributes.pipes
    assert (found.neighbourhood.nunique() > 1) == is_used


def test_a_grid_in_grads_a_length_in_feet_and_a_folder_with_an_exclamation_mark(tmp_path):
    (folder := tmp_path / "urgent!").mkdir()
    lambert = shapely.linestrings(ENDS - [500_000, 4_800_000] + [600_000, 2_200_000])
    log = LOG[["date", "truth"]].assign(pipe=LOG.truth)
    for i, pipes in enumerate([PIPES, PIPES.assign(Shape_Length=100 / 0.3048)]):
        path = write(tmp_path / "mains.gpkg", pipes, lambert, "EPSG:27572").rename(
            folder / f"{i}.gpkg"
        )
        inputs = read(path, log)
        assert inputs.inventory.pipes.length_km.sum() == pytest.approx(80, rel=0.001)
    assert "3.28 times the length of the geometry" in inputs.accounts[0].warnings[0]
