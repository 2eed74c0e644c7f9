"""Nothing that its user does later changes a fit, and saving one destroys nothing."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import InputError

pytestmark = pytest.mark.usefixtures("undrawn")
QUICK = {"method": "ml", "check": False, "draws": 400}
COUNTS = pd.DataFrame({"year": range(2014, 2024), "breaks": [9, 14, 8, 19, 10, 22, 12, 17, 25, 11]})
CORES = {"file": pd.DataFrame({"rate": [0.1, 0.2, 0.25, 0.3, 0.4, 0.45, 0.6]})}
CORES["original_strength_mpa"] = 27


@pytest.fixture
def records(root):
    folder = root / "tests" / "fixtures"
    return [pd.read_csv(folder / f"simulated-{name}.csv") for name in ("breaks", "pipes")]


def spoil(table):
    """In every way that pandas changes a frame in place."""
    for name in table.select_dtypes("float"):
        table.loc[:, name] = -1.0
    table.index = table.index[::-1]
    table["mine"] = 1
    del table[table.columns[0]]


def returned(fit):
    answers = [fit.forecast(5), fit.rank_pipes(5), fit.diagnose()]
    results = pipefit.report(*answers[:2])
    tables = [fit.parameters, fit.priors, fit.checks, *fit.data.values()]
    tables += [fit.residuals(), fit.residuals("year"), results["forecast"], results.verdicts]
    tables += [fit.records()["breaks"].parameters]
    tables += [*results.tables.values(), results.fits["breaks"].parameters]
    for answer in answers:
        tables += [answer.table, answer.checks, *answer.tables.values()]
    return tables, answers, results


def test_editing_what_is_returned_changes_nothing(records, tmp_path):
    fit = pipefit.fit_breaks(*records, **QUICK)
    tables, answers, results = returned(fit)
    before, page = [table.copy() for table in tables], results.summary()
    a1, breaks = fit.values("all")["a1"].copy(), answers[0].draws["breaks"].copy()
    for table in tables:
        spoil(table)
    fit.draws["a1"] = 0 * fit.draws["a1"]
    fit.settings["attributes"].clear()
    answers[0].draws["breaks"].values[:] = 0
    results.tables.clear()

    for table, original in zip(returned(fit)[0], before, strict=True):
        pd.testing.assert_frame_equal(table, original)
    assert pipefit.report(*answers[:2]).summary() == page
    assert answers[0].draws["breaks"].equals(breaks)
    assert answers[0].table.equals(results["forecast"]) and fit.settings["attributes"]
    results.save(tmp_path)
    for other in (pipefit.load(tmp_path / "fit.nc")["breaks"], pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(other.values("all")["a1"], a1)
        pd.testing.assert_frame_equal(other.parameters, before[0], check_dtype=False)


def test_a_frame_is_not_read_again_after_the_fit(records):
    log, pipes = records
    original = pipes.copy()
    untouched = pipefit.fit_breaks(log.copy(), original, **QUICK)
    fit = pipefit.fit_breaks(pipefit.Source(log), pipes, **QUICK)
    spoil(log), spoil(pipes)
    ranked = fit.rank_pipes(5).table
    assert ranked.id.tolist() == original.id.astype(str).tolist()
    pd.testing.assert_frame_equal(ranked, untouched.rank_pipes(5).table)
    pd.testing.assert_frame_equal(fit.residuals(), untouched.residuals())
    pd.testing.assert_frame_equal(fit.simulate(), untouched.simulate())


def test_nor_is_an_array(rng):
    values, x = 50 * rng.weibull(2, 40), rng.normal(size=(40, 1))
    covariates = pd.DataFrame(x, columns=["x"], copy=False)
    untouched = pipefit.fit_distribution(values.copy(), covariates=covariates.copy(), check=False)
    fit = pipefit.fit_distribution(values, covariates=covariates, check=False)
    values[:], x[:] = 1, 0
    pd.testing.assert_frame_equal(fit.residuals("x"), untouched.residuals("x"))
    pd.testing.assert_frame_equal(fit.simulate(), untouched.simulate())


def test_nor_is_a_file(records, tmp_path):
    records[1].to_csv(path := tmp_path / "pipes.csv", index=False)
    fit = pipefit.fit_breaks(pipes=path, given={"n0": 0.1, "a1": 0.03}, draws=400)
    prices = {"repair": 5000, "replacement_per_km": 3e5, "from_year": 2030}
    before = fit.life_cycle_cost(**prices).table
    path.unlink()
    pd.testing.assert_frame_equal(fit.life_cycle_cost(**prices).table, before)


class Step(pipefit.Term):
    parameters = (pipefit.Parameter("step", (-1, 1)),)

    def __init__(self, year):
        self.year = year

    def of_years(self, p, years, xp):
        return p["step"] * (years >= self.year)


def test_nor_is_a_term():
    fit = pipefit.fit_breaks(COUNTS, terms=[term := Step(2019)], **QUICK)
    term.year = 2100
    untouched = pipefit.fit_breaks(COUNTS, terms=[Step(2019)], **QUICK)
    pd.testing.assert_frame_equal(fit.forecast(3).table, untouched.forecast(3).table)


def test_saving_never_overwrites_an_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    COUNTS.to_csv("log.csv", index=False)
    (fit := pipefit.fit_breaks("log.csv", **QUICK)).save("fit.nc")
    again = pipefit.fit_breaks(fit="fit.nc")
    h5py.File("mine.h5", "w").close()
    (tmp_path / "link.nc").symlink_to("log.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.chdir(tmp_path.parent)
    for name in ("log.csv", "link.nc"):
        with pytest.raises(InputError, match="is an input of this fit"):
            fit.save(tmp_path / name)
    for name in ("log.csv", "mine.h5"):
        with pytest.raises(InputError, match="is not a saved fit"):
            again.save(tmp_path / name)
    with pytest.raises(InputError, match="is an input"):
        pipefit.report(again).save(tmp_path)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_saving_back_keeps_the_files_other_fits(quick, tmp_path):
    first = quick(breaks={"file": COUNTS}, degradation=CORES, out=tmp_path, draws=400)
    path = tmp_path / "fit.nc"
    pipefit.report(pipefit.load(path)["breaks"].forecast(5)).save(tmp_path)
    assert set(pipefit.load(path)) == {"breaks", "degradation"}
    pipefit.load(path)["degradation"].save(path)
    pipefit.fit_breaks(fit=path).save(path)
    first.fits["breaks"].save(path)
    for name, fit in pipefit.load(path).items():
        assert fit.draws.equals(first.fits[name].draws)
    assert set(pipefit.load(path)) == {"breaks", "degradation"}
    quick(breaks={"file": COUNTS}, out=tmp_path, draws=400)  # A study's results are its own.
    assert list(pipefit.load(path)) == ["breaks"]


@pytest.mark.slow
def test_saving_back_leaves_no_old_erosion_beside_new_cores(quick, tmp_path):
    erosion = {"erosion": {"given": {"scale": 0.05, "shape": 2}}}
    quick(breaks={"file": COUNTS}, degradation=CORES | erosion, out=tmp_path, draws=400)
    saved = pipefit.load(path := tmp_path / "fit.nc")
    assert set(saved) == {"breaks", "degradation", "erosion"}
    other = pipefit.fit_degradation(CORES["file"] * 2, original_strength_mpa=27, **QUICK)
    pipefit.report(saved["breaks"], other).save(tmp_path)
    assert set(pipefit.load(path)) == {"breaks", "degradation"}
