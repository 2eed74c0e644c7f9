"""pipefit declares what it needs, and leaves the process that uses it as it was."""

import ast
import os
import re
import subprocess
import sys
import threading
import tomllib
import warnings
from importlib.metadata import packages_distributions

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pipefit.fitting import process
from pipefit.fitting.inference.nuts import unpublished

TWO_THREADS = """
import os, warnings
from concurrent.futures import ThreadPoolExecutor
import matplotlib, numpy, pandas, threadpoolctl
from pipefit import fit_breaks, fit_distribution, report

def state():
    threads = {i["filepath"]: i["num_threads"] for i in threadpoolctl.threadpool_info()}
    style = {k: v for k, v in dict.items(matplotlib.rcParams) if k != "backend"}
    return [*os.environ.items(), *warnings.filters, *style.items(), numpy.geterr()], threads

def work(seed):
    rng = numpy.random.default_rng(seed)
    fit_distribution(rng.weibull(2, 30), method="bayes", seed=5, check=False)
    counts = pandas.DataFrame({"year": range(2005, 2020), "breaks": rng.poisson(30, 15)})
    report(fit_breaks(counts, method="ml", draws=400).forecast(3)).html()

threadpoolctl.threadpool_limits(2, "blas")
before, threads = state()
list(ThreadPoolExecutor(2).map(work, [0, 1]))
after, later_threads = state()
assert before == after, [x for x in before + after if (x in before) != (x in after)]
assert threads.items() <= later_threads.items()
import pytensor
assert (pytensor.config.cxx, pytensor.config.numba__cache) == ("their-compiler", True)
"""


@pytest.mark.slow
@pytest.mark.core
@pytest.mark.xdist_group("censored")
def test_two_threads_that_fit_at_once_leave_the_process_as_it_was():
    theirs = os.environ | {"PYTENSOR_FLAGS": "cxx=their-compiler"}
    done = subprocess.run([sys.executable, "-c", TWO_THREADS], env=theirs, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-2000:]


def test_threads_that_overlap_leave_no_limit_or_filter_behind():
    def blas_threads():
        return {i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"}

    inside, may_leave = threading.Event(), threading.Event()

    @process.one_blas_thread()
    @process.own_warning_filters
    def other():
        inside.set()
        may_leave.wait()

    with threadpool_limits(2, "blas"):
        filters = list(warnings.filters)
        with process.one_blas_thread(), process.own_warning_filters:
            warnings.simplefilter("ignore", BytesWarning)
            meanwhile = blas_threads()
            (thread := threading.Thread(target=other)).start()
            inside.wait()
        may_leave.set()
        thread.join()
        assert (meanwhile, blas_threads(), warnings.filters) == ({1}, {2}, filters)


@pytest.mark.parametrize(("quota", "cores"), [("max 100000", 6), ("150000 100000", 2)])
def test_cores_follow_the_affinity_and_a_containers_quota(tmp_path, monkeypatch, quota, cores):
    (tmp_path / "cpu.max").write_text(quota)
    monkeypatch.setattr(process, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(6)), raising=False)
    monkeypatch.setattr(os, "process_cpu_count", lambda: 64, raising=False)
    assert process.cores() == cores


def test_every_library_that_is_imported_is_declared(root):
    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    declared = set(map(plain, project["dependencies"]))
    imported = set()
    for folder in ("app", "models", "datasets", "fitting", "forecasts", "reports"):
        for path in (root / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    names = (
                        [node.module] if hasattr(node, "module") else [n.name for n in node.names]
                    )
                    imported |= {name.split(".")[0] for name in names}
    # The first is an extra, and the second is used only inside a notebook.
    imported -= {"distributed", "IPython", "pipefit", *sys.stdlib_module_names}
    known = packages_distributions()
    assert len(imported) > 20
    assert {n for n in imported if not declared & set(map(plain, known.get(n, [n])))} == set()


def test_ci_pins_each_library_at_its_lower_bound(root):
    def release(version):
        return re.sub(r"(\.0)+$", "", version)

    pins = dict(pin.split("==") for pin in (root / "constraints/lowest.txt").read_text().split())
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    for requirement in (r for r in project["dependencies"] if "python_version" not in r):
        name, lowest = re.match(r"(.*)>=([\d.]+)", requirement).groups()
        assert release(pins[name]) == release(lowest), name


@pytest.mark.core
def test_nutpie_still_has_compiled_pyfunc_from_pyfunc():
    import nutpie

    model = unpublished.nutpie_model(
        2,
        lambda: lambda x: (-0.5 * (x - 3) @ (x - 3), 3 - x),
        lambda x: {"position": x},
        lambda _: np.ones(2),
    )
    trace = nutpie.sample(model, draws=500, tune=200, chains=1, seed=1, progress_bar=False)
    assert trace.posterior["position"].mean() == pytest.approx(3, abs=0.25)
