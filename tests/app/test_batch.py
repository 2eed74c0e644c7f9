import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import pipefit

pytestmark = pytest.mark.usefixtures("undrawn")
PLAN = {
    "breaks": {
        "given": {"n0": 0.1, "a1": 0.03, "drift_sd": 0.03},
        "installed": 1970,
        "length_km": 300,
    },
    "costs": {"repair": [4000, 7000], "replacement_per_km": 300_000},
    "plan": {"years": 5, "futures": 200},
}
STUDY = """
method = "ml"
draws = 400
compare = false
[breaks]
file = "{}.csv"
backtest = false
"""


@pytest.fixture
def paths(tmp_path, rng):
    for i in range(5):
        counts = pd.DataFrame(
            {"year": np.arange(2000, 2012), "breaks": rng.negative_binomial(20, 0.3, 12)}
        )
        counts.to_csv(tmp_path / f"{i}.csv", index=False)
        (tmp_path / f"s{i}.toml").write_text(STUDY.format(i))
    return sorted(tmp_path.glob("*.toml"))


def tables(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob("s?/*.csv")}


def test_one_failure_loses_nothing_and_a_rerun_skips_the_finished(paths, tmp_path):
    data = (tmp_path / "1.csv").read_text()
    (tmp_path / "1.csv").unlink()
    first = pipefit.run_many(paths[:3], tmp_path / "out")
    assert first.status.tolist() == ["done", "error", "done"]
    assert "There is no file" in first.message[1]
    for name in ("1.csv", "2.csv"):
        (tmp_path / name).write_text(data)
    assert pipefit.run_many(paths[:3], tmp_path / "out").status.tolist() == [
        "skipped",
        "done",
        "done",
    ]


@contextmanager
def cluster(workers, processes):
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, processes=processes, protocol="tcp", **settings) as local,
        Client(local) as client,
    ):
        yield client, local.scheduler_address


def assert_the_same_here(paths, there):
    pipefit.run_many(paths, here := there.with_name("here"))
    assert len(tables(here)) > 6 * len(paths)
    assert tables(there) == tables(here)


def test_a_cluster_gives_the_same_results(paths, tmp_path):
    with cluster(1, processes=False) as (_, address):
        pipefit.run_many(paths[:1], tmp_path / "there", scheduler=address)
    assert_the_same_here(paths[:1], tmp_path / "there")


@pytest.mark.slow
def test_a_cluster_gives_the_same_backtest_and_plan(paths):
    backtested = {"study": paths[0], "breaks": {"backtest": True}}
    with cluster(1, processes=False) as (_, address):
        folds = pipefit.run(**backtested, scheduler=address)["backtest"]
        plan = pipefit.run(PLAN, scheduler=address)["plan"]
    pd.testing.assert_frame_equal(folds, pipefit.run(**backtested)["backtest"])
    pd.testing.assert_frame_equal(plan, pipefit.run(PLAN)["plan"], check_exact=True)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_with_a_worker_killed_midway(paths, tmp_path):
    with cluster(2, processes=True) as (client, address), ThreadPoolExecutor() as pool:
        pids = client.run(os.getpid)
        running = pool.submit(pipefit.run_many, paths, tmp_path / "there", scheduler=address)
        while not any((tmp_path / "there").glob("*/report.html")) and not running.done():
            time.sleep(0.02)
        busy = next(worker for worker, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], signal.SIGTERM)
        assert set(running.result().status) <= {"done", "skipped"}
        assert pids[busy] not in client.run(os.getpid).values()
        plan = pipefit.run(PLAN, scheduler=address)["plan"]
    assert_the_same_here(paths, tmp_path / "there")
    pd.testing.assert_frame_equal(plan, pipefit.run(PLAN)["plan"], check_exact=True)
