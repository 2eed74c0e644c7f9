import gc
import os
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from pipefit.datasets.simulated.breaks import Material, Utility, simulate
from pipefit.fitting.inference.nuts import compiling

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
os.environ.setdefault("PIPEFIT_CACHE", str(ROOT / "build" / "compiled"))
sys.path += [str(ROOT / "benchmarks"), str(ROOT / "tests" / "helpers")]
settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests go to one worker, so their fixtures and models are made once."""
    for item in items:
        if not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}.{item.path.stem}"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A test that reads ../shared may be skipped only where that folder is absent."""
    report = yield
    was_skipped = report.skipped and not hasattr(report, "wasxfail")
    if was_skipped and "studies" in item.fixturenames and SHARED.is_dir():
        report.outcome, report.longrepr = "failed", f"Skipped beside {SHARED}: {report.longrepr}"
    return report


def pytest_collection_finish():
    """Spare the collector its walks through the libraries' millions of objects."""
    gc.freeze()
    gc.set_threshold(50_000, 20)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The test workers already fill the cores."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(autouse=True)
def every_model_goes_on_a_tape(request, monkeypatch):
    """One that PyTensor had to compile would give the right answer, but minutes later."""
    if "pytensor_compiles" not in request.node.name:
        monkeypatch.setattr(compiling, "_by_pytensor", lambda *_: pytest.fail("It has no tape."))


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def studies():
    folder = SHARED / "studies"
    if not folder.is_dir():
        pytest.skip("the real records and reference studies in ../shared are absent")
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def utility():
    """A simulated inventory and log: 1990 to 2019, n0 = 0.1, a1 = 0.03."""
    truth = {"n0": 0.1, "a1": 0.03, "year_cv": 0.15}
    materials = {
        "CI": Material(900, 120, (1940, 1965), truth),
        "DI": Material(600, 90, (1965, 1985), truth),
    }
    return simulate(Utility(materials, (1990, 2019), pipe_cv=0.8), np.random.default_rng(0))


@pytest.fixture(scope="session")
def quick():
    """Run a study by maximum likelihood, without the rival models and the backtest."""
    import pipefit

    def run(**keys):
        if isinstance(keys.get("breaks"), dict) and "fit" not in keys["breaks"]:
            keys["breaks"] = {"backtest": False, **keys["breaks"]}
        return pipefit.run(**{"method": "ml", "compare": False, "draws": 2000, **keys})

    return run


@pytest.fixture(scope="session")
def blank_figures():
    """A context in which reports have blank figures. Drawing them takes longer than most fits."""
    return partial(mock.patch, "pipefit.reports.figures.data_uri", lambda figure: "data:,")


@pytest.fixture
def undrawn(blank_figures):
    with blank_figures():
        yield


@pytest.fixture(scope="session")
def near():
    """Assert that each true value is within 1.8 half-widths of a 90% interval: three deviations."""

    def check(parameters, truth, group=None):
        rows = parameters if group is None else parameters[parameters.group == group]
        rows = rows.set_index("parameter")
        for name, value in truth.items():
            estimate, lower, upper = rows.loc[name, ["estimate", "lower", "upper"]]
            assert lower <= estimate <= upper, name
            assert -1.8 * (estimate - lower) <= value - estimate <= 1.8 * (upper - estimate), name

    return check


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder that `pipefit demo --method ml` writes, with fewer draws and futures."""
    from typer.testing import CliRunner

    import pipefit
    from pipefit.cli import app

    out = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "pipefit.study.runner.run", partial(pipefit.run, draws=1000, plan={"futures": 60})
        )
        result = CliRunner().invoke(app, ["demo", "--out", str(out), "--method", "ml"])
    assert result.exit_code == 0, result.output
    return out
