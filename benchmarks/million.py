"""From files to a report at 100,000 and 1,000,000 pipes, with a quarter as many breaks.

python benchmarks/million.py [--rank]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import process

from pipefit.datasets.simulated.breaks import Material, Utility, simulate

STUDY = """
pipes = "pipes-in.csv"
breaks = {{ file = "breaks.csv", group_by = ["material"], rank_pipes = {rank} }}
method = "{method}"
"""
RUN = (
    "import pipefit, sys; checks = pipefit.run(sys.argv[1], sys.argv[2])['checks']; "
    "print('   ', *checks[checks.check == 'sampler'].message)"
)


def write(folder: Path, pipes: int) -> None:
    rates = {"CI": 0.079, "DI": 0.055, "AC": 0.04, "PVC": 0.01}
    materials = {
        name: Material(
            pipes // 4, pipes / 4 * 0.08, (1930, 1995), {"n0": n0, "a1": 0.02, "year_cv": 0.15}
        )
        for name, n0 in rates.items()
    }
    tables = simulate(Utility(materials, (2000, 2023), pipe_cv=0.7), np.random.default_rng(0))
    for name, table in zip(("pipes-in", "breaks"), tables, strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)
    print(f"{len(tables[0]):,} pipes, {len(tables[1]):,} breaks", flush=True)


def main(rank: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, seconds = Path(scratch), []
        study = folder / "study.toml"
        study.write_text(STUDY.format(rank=str(rank).lower(), method="ml" if rank else "bayes"))
        for pipes in (100_000, 1_000_000):
            process(__file__, "--write", scratch, str(pipes))
            elapsed, megabytes = process("-c", RUN, study, folder / "out")
            seconds.append(elapsed)
            size = (folder / "out" / "report.html").stat().st_size / 1e6
            print(f"    {elapsed:.1f} s, {megabytes:.0f} MB, report {size:.2f} MB", flush=True)
        print(f"ratio of times: {seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main("--rank" in sys.argv)
