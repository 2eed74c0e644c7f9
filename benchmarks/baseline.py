"""Show that a change leaves the seeded tables of the shared studies and the demo as they were.

    python benchmarks/baseline.py record FOLDER [--ml] [study ...]    # before the change
    python benchmarks/baseline.py compare FOLDER [--ml] [study ...]   # after it

Studies run as they stand. With `--ml` they run by maximum likelihood with few draws, which is
quicker. `compare` prints each column that differs by more than rounding, and then exits with 1.
"""

import argparse
import pickle
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import STUDIES

import pipefit
from pipefit import demo

ROUNDING = 1e-6
"""As a share of a column's largest value."""


def tables_of(name: str, by_ml: bool) -> dict[str, pd.DataFrame]:
    keys = {"method": "ml", "draws": 500} if by_ml else {}
    with tempfile.TemporaryDirectory() as folder:
        study = demo.write_files(Path(folder)) if name == "demo" else STUDIES / f"{name}.toml"
        tables = pipefit.run(study, **keys).tables
    if "file" in tables["set_aside"]:  # The demo's folder is a new one each time.
        tables["set_aside"]["file"] = [Path(path).name for path in tables["set_aside"].file]
    return tables


def column_difference(before: pd.Series, after: pd.Series) -> str:
    """Empty if the two agree."""
    if before.dtype.kind == after.dtype.kind == "f":
        old, new = before.to_numpy(float), after.to_numpy(float)
        scale = np.abs(old[np.isfinite(old)]).max(initial=0.0)
        differs = ~np.isclose(old, new, rtol=0, atol=ROUNDING * scale, equal_nan=True)
    else:
        differs = np.array([str(old) != str(new) for old, new in zip(before, after, strict=True)])
    if not differs.any():
        return ""
    row = np.flatnonzero(differs)[0]
    return f"{differs.sum()} of {len(before)} rows, as {before.iloc[row]!r} -> {after.iloc[row]!r}"


def differences(before: dict[str, pd.DataFrame], after: dict[str, pd.DataFrame]) -> list[str]:
    found = [f"{name}: only on one side" for name in sorted(before.keys() ^ after.keys())]
    for name in sorted(before.keys() & after.keys()):
        old, new = before[name], after[name]
        if list(old) != list(new) or len(old) != len(new):
            found.append(f"{name}: {len(old)} rows of {list(old)} -> {len(new)} of {list(new)}")
            continue
        for column in old:
            if difference := column_difference(old[column], new[column]):
                found.append(f"{name}.{column}: {difference}")
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--ml", action="store_true")
    asked = parser.parse_intermixed_args()
    asked.folder.mkdir(parents=True, exist_ok=True)
    has_changed = False
    for name in asked.studies or ["demo", *sorted(path.stem for path in STUDIES.glob("*.toml"))]:
        path = asked.folder / f"{name}{'-ml' if asked.ml else ''}.pickle"
        start = time.perf_counter()
        tables = tables_of(name, asked.ml)
        print(f"{name}: {len(tables)} tables in {time.perf_counter() - start:.0f} s", flush=True)
        if asked.action == "record":
            path.write_bytes(pickle.dumps(tables))
            continue
        for difference in differences(pickle.loads(path.read_bytes()), tables):
            has_changed = True
            print("   ", difference, flush=True)
    return int(has_changed)


if __name__ == "__main__":
    sys.exit(main())
