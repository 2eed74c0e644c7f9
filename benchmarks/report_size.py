"""The size of the report for 100,000 pipes on a street map, with a list of pipes and a plan."""

import tempfile
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely

import pipefit
from pipefit.datasets.simulated import streets
from pipefit.datasets.simulated.breaks import Material, Utility, simulate

PIPES = 100_000

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    material = Material(PIPES, PIPES * 0.08, (1930, 1995), {"n0": 0.05, "a1": 0.02})
    pipes, log = simulate(Utility({"CI": material}, (2000, 2023), pipe_cv=0.7), rng)
    lines = shapely.linestrings(np.array(streets.lay_out(pipes, rng).line.tolist()))
    lines = shapely.segmentize(lines, 0.0003)  # Real lines have a few vertices each.
    columns = pipes[["id", "installed", "length_m"]]
    with tempfile.TemporaryDirectory() as folder:
        pyogrio.raw.write(
            layer := Path(folder, "mains.gpkg"),
            shapely.to_wkb(lines),
            [column.to_numpy() for _, column in columns.items()],
            list(columns),
            geometry_type="LineString",
            crs="EPSG:4326",
        )
        results = pipefit.run(
            pipes=layer,
            breaks={"file": log, "rank_pipes": True, "backtest": False},
            costs={"repair": 9000, "replacement_per_km": 4e5},
            plan={"years": 10, "futures": 50},
            method="ml",
            compare=False,
        )
    print(f"{len(results.html().encode()) / 1e6:.1f} MB")
