"""Place breaks on a simulated street grid: how many land on their own main, and how fast.

python benchmarks/street_grid.py [pipes]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import shapely
from pyproj import Transformer

from pipefit.datasets.breaks import files, inventory, locating
from pipefit.datasets.breaks.records import BreakSource
from pipefit.datasets.settings import FileKeys

UTM, BLOCK_M = "EPSG:32617", 100.0


def grid(pipes: int, breaks: int, rng: np.random.Generator, district_sd: float = 0.0) -> tuple:
    """The pipes, their ends (pipe, end, xy) and a log with 4 m of error in each direction."""
    side = int(np.ceil(np.sqrt(pipes / 2)))
    east, north = np.divmod(np.arange(pipes) // 2, side)
    start = BLOCK_M * np.c_[east, north] + [500_000, 4_800_000]
    ends = np.stack([start, start + BLOCK_M * np.eye(2)[np.arange(pipes) % 2]], 1)
    table = pd.DataFrame({"id": np.arange(pipes), "installed": rng.integers(1950, 1990, pipes)})
    table["diameter_mm"] = np.where(table.id % 2, 150, 200)
    risk = rng.lognormal(0, district_sd, (side // 10 + 1,) * 2)[east // 10, north // 10]
    pipe = rng.choice(pipes, breaks, p=risk / risk.sum())
    xy = ends[pipe, 0] + rng.random((breaks, 1)) * (ends[pipe, 1] - ends[pipe, 0])
    xy += rng.normal(0, 4, xy.shape)
    days = pd.to_datetime("2005-01-01") + pd.to_timedelta(rng.integers(0, 7305, breaks), "D")
    log = pd.DataFrame({"date": days, "x": xy[:, 0], "y": xy[:, 1], "truth": pipe})
    return table, ends, log


def moved(xy: np.ndarray, crs: str) -> np.ndarray:
    x, y = Transformer.from_crs(UTM, crs, always_xy=True).transform(xy[..., 0], xy[..., 1])
    return np.stack([x, y], -1)


def write(path: Path, table: pd.DataFrame, shapes: np.ndarray, crs: str) -> Path:
    columns = [column.to_numpy() for _, column in table.items()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        str(path), shapely.to_wkb(shapes), columns, list(table), geometry_type=kind, crs=crs
    )
    return path


def main(count: int) -> None:
    pipes, ends, log = grid(count, count // 4, np.random.default_rng(0))
    log[["longitude", "latitude"]] = moved(log[["x", "y"]].to_numpy(), "EPSG:4326")
    with tempfile.TemporaryDirectory() as folder:
        layer = write(Path(folder, "mains.gpkg"), pipes, shapely.linestrings(ends), UTM)
        log.drop(columns=["x", "y", "truth"]).to_csv(path := Path(folder, "log.csv"), index=False)
        start, source = time.perf_counter(), BreakSource(file=path)
        stock = inventory.read(FileKeys(file=layer))
        table = files.Table(source, "breaks", files.FIELDS | locating.FIELDS)
        dates, read = table.dates("date").readings[0], time.perf_counter()
        matches = locating.locate(table, source, stock, dates)
    print(
        f"{count:,} pipes: read in {read - start:.1f} s, matched in "
        f"{time.perf_counter() - read:.1f} s"
    )
    print(
        f"{np.mean(matches['pipe'].to_numpy() == log.truth.astype(str)):.1%} are on their own main"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
