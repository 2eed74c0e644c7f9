"""Write a large simulated network, with a quarter as many breaks as pipes.

python benchmarks/million.py FOLDER PIPES
"""

import sys
from pathlib import Path

import numpy as np

from pipefit.datasets.simulated.breaks import Material, Utility, simulate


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


if __name__ == "__main__":
    write(Path(sys.argv[1]), int(sys.argv[2]))
