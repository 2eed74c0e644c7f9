"""What the benchmarks share: where the real records are, and timing a whole process."""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

RELEASE = "8d0e313"
STUDIES = Path(__file__).resolve().parents[2] / "shared" / "studies"
AREAS = ["REL_CLEANING_AREA", "REL_CLEANING_SUBAREA"]
"""Kitchener's neighbourhoods."""


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def process(*arguments: str | Path, **environment: str) -> tuple[float, float]:
    """Run Python with these arguments. Returns its seconds and its peak memory in MB."""
    start = time.perf_counter()
    child = subprocess.Popen([sys.executable, *arguments], env=os.environ | environment)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{arguments} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def release(folder: Path) -> dict[str, str]:
    """An environment in which `pipefit` is the release, installed into `folder` from git."""
    source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASE}"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder]
    subprocess.run([*install, source], check=True, capture_output=True)
    return {"PYTHONPATH": str(folder)}


def nothing_cached(folder: Path) -> dict[str, str]:
    """An environment in which neither pipefit nor PyTensor has compiled anything yet."""
    flags = f"base_compiledir={folder / 'pytensor'}"
    return {"PIPEFIT_CACHE": str(folder / "pipefit"), "PYTENSOR_FLAGS": flags}
