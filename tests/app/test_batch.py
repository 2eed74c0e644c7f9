import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import pipefit

PLAN = {
    "breaks": {
        "given": {"n0": 0.1, "a1": 0.03, "drift_sd": 0.03},
        "installed": 1970,
        "length_km": 300,
    },
    "costs": {"repair": [4000, 7000], "replacement_per_km": 300_000},
    "plan": {"years": 5, "futures": 200},
}


@pytest.fixture
def paths(tmp_path, rng):
    for i in range(5):
        counts = pd.DataFrame(
            {"year": np.arange(2000, 2012), "breaks": rng.negative_binomial(20, 0.3, 12)}
        )
        counts.to_csv(tmp_path / f"{i}.csv", index=False)
        (tmp_path / f"s{i}.toml").write_text(f'method = "ml"\nbreaks = "{i}.csv"')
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


def test_a_cluster_gives_the_same_results_with_a_worker_killed_midway(paths, tmp_path):
    from distributed import Client, LocalCluster

    pipefit.run_many(paths, tmp_path / "here")
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**settings) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor() as pool,
    ):
        pids, address = client.run(os.getpid), cluster.scheduler_address
        running = pool.submit(pipefit.run_many, paths, tmp_path / "there", scheduler=address)
        while not any((tmp_path / "there").glob("*/report.html")) and not running.done():
            time.sleep(0.02)
        busy = next(worker for worker, tasks in client.processing().items() if tasks)
        os.kill(pids[busy], signal.SIGTERM)
        assert set(running.result().status) <= {"done", "skipped"}
        assert pids[busy] not in client.run(os.getpid).values()
        folds = pipefit.run(paths[0], scheduler=address)["backtest"]
        plan = pipefit.run(PLAN, scheduler=address)["plan"]
    assert len(tables(tmp_path / "here")) > 30
    assert tables(tmp_path / "there") == tables(tmp_path / "here")
    pd.testing.assert_frame_equal(folds, pipefit.run(paths[0])["backtest"])
    pd.testing.assert_frame_equal(plan, pipefit.run(PLAN)["plan"], check_exact=True)
