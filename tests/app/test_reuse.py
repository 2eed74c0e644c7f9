"""A rerun reuses its fits when only prices change, and saved fits serve other pipes."""

import shutil

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import InputError
from pipefit.datasets.simulated import surveys
from pipefit.fitting.breaks import estimate

COSTS = {"repair": 5000, "replacement_per_km": 300_000}


@pytest.fixture(scope="module")
def study(utility):
    pipes, log = utility
    pipes = pipes.assign(soil=np.where(np.arange(len(pipes)) % 3, "sand", "clay"))
    section = {"file": log, "group_by": "material", "rank_pipes": True, "backtest": False}
    keys = {"method": "ml", "draws": 800, "compare": False, "costs": COSTS}
    return {"pipes": pipes, "breaks": section, "ranking": {"attributes": "soil"}, **keys}


@pytest.fixture(scope="module")
def first(study, tmp_path_factory, blank_figures):
    with blank_figures():
        return pipefit.run(study, out := tmp_path_factory.mktemp("first")), out


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_new_prices_reuse_the_fits_and_give_what_a_fresh_run_gives(
    study, first, tmp_path, monkeypatch
):
    changed = {"costs": {"repair": 9000}, "ranking": {"yearly_budget": 5e5}, "title": "Dearer"}
    fresh = pipefit.run(study, **changed)
    shutil.copytree(first[1], tmp_path, dirs_exist_ok=True)
    monkeypatch.delattr(estimate, "estimate")
    again = pipefit.run(study, tmp_path, **changed)
    assert (first[0].reused, again.reused) == ((), ("breaks", "pipes"))
    assert "Reused the saved fit of breaks" in again.summary()
    assert "Reused the saved fit" in (tmp_path / "report.html").read_text("utf-8")
    assert list(again.tables) == list(fresh.tables)
    for name, table in fresh.tables.items():
        assert again[name].to_csv() == table.to_csv(), name


@pytest.mark.usefixtures("undrawn")
def test_any_change_to_the_records_the_model_or_the_estimator_fits_again(rng, tmp_path):
    cores = pd.DataFrame({"rate": rng.weibull(2, 20) / 3})
    base = {
        "degradation": {"file": cores, "original_strength_mpa": 27},
        "method": "ml",
        "draws": 400,
    }
    changes = [
        {"degradation": {"file": cores.assign(rate=cores.rate.mask(cores.index == 3, 0.2))}},
        {"degradation": {"priors": {"shape": 2}}},
        {"seed": 1},
        {"interval": 0.8},
        {"refit": True},
    ]
    saved = pipefit.run(base)
    for change in changes:
        saved.save(tmp_path)
        assert pipefit.run(base, tmp_path, **change).reused == ()
    assert pipefit.run(base, tmp_path, degradation={"horizon": 90}).reused == ("degradation",)
    content = bytearray((tmp_path / "fit.nc").read_bytes())
    content[content.index(saved.fits["degradation"].values("all")["shape"][:4].tobytes())] ^= 1
    (tmp_path / "fit.nc").write_bytes(content)
    assert pipefit.run(base, tmp_path).reused == ()


@pytest.mark.usefixtures("undrawn")
def test_a_saved_fit_gives_a_new_pipe_what_the_fit_expected_of_one_like_it(study, first):
    fitted, out = first
    new = pipefit.run(pipes=study["pipes"], breaks={"fit": out / "fit.nc"}, costs=COSTS)
    both = fitted["pipes"].merge(new["pipes"], on="id")
    ratio = both.expected_breaks_y / (both.expected_breaks_x / both.own_effect)
    assert len(both) == len(study["pipes"])
    assert ratio.between(0.85, 1.2).all()
    total = new["forecast_totals"].set_index("group")["mean"]["all"]
    assert new["pipes"].expected_breaks.sum() == pytest.approx(total)
    assert total == pytest.approx(fitted["forecast_totals"]["mean"].iloc[-1], rel=0.1)
    assert "other_pipes" in set(new["checks"].check)
    assert "as if they had no record" in new.html()
    with pytest.raises(InputError, match="no group PVC"):
        pipefit.run(pipes=study["pipes"].replace("DI", "PVC"), breaks={"fit": out / "fit.nc"})


def test_a_group_laid_after_the_saved_records_is_set_aside(study, first):
    later = study["pipes"].head(3).assign(id=[-1, -2, -3], material="PE", installed=2024)
    results = pipefit.run(
        pipes=pd.concat([study["pipes"], later]), breaks={"fit": first[1] / "fit.nc"}
    )
    assert len(results["pipes"]) == len(study["pipes"]) and len(results["set_aside"]) == 3
    assert "PE was first laid after" in results.summary()


def test_a_saved_fit_of_yearly_totals_applies_the_papers_formula_to_new_pipes(quick, rng):
    years = np.arange(1990, 2020)
    table = pd.DataFrame({"year": years, "breaks": rng.poisson(20 * np.exp(0.03 * (years - 1960)))})
    section = {"file": table, "installed": 1960, "length_km": 200, "drift": False}
    fit = quick(breaks=section).fits["breaks"]
    pipes = pd.DataFrame({"id": ["a", "b"], "installed": [1950, 2000], "length_m": [500, 2000]})
    found = quick(pipes=pipes, breaks={"fit": fit, "horizon": 1})["pipes"].expected_breaks
    n0, a1 = (fit.values("all")[name][:, None] for name in ("n0", "a1"))
    np.testing.assert_allclose(found, (n0 * np.exp(a1 * [70, 20]) * [0.5, 2]).mean(0), rtol=0.03)


@pytest.mark.usefixtures("undrawn")
def test_saved_cores_serve_a_new_list_of_pipes(quick, rng, tmp_path):
    section = {"original_strength_mpa": 27, "year": 2025}
    cores, pipes = surveys.cores(40, 0.4, 2.3, 27, rng), surveys.cement_pipes(4, rng)
    direct = quick(degradation=section | {"file": cores, "pipes_file": pipes}, out=tmp_path)
    later = quick(degradation=section | {"fit": tmp_path / "fit.nc", "pipes_file": pipes})
    pd.testing.assert_frame_equal(later["priorities"], direct["priorities"])
