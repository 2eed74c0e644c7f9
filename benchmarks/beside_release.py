"""Whole runs of this version and of the release, one after the other on the same machine.

python benchmarks/beside_release.py [STUDY ...]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import STUDIES, nothing_cached, process, release

SHARED = (
    "asbestos",
    "durability",
    "holidays",
    "retrofit-costs",
    "toronto",
    "kitchener",
    "kitchener-plan",
)
Versions = dict[str, dict[str, str]]


def shared(folder: Path, versions: Versions) -> None:
    """Each reference study as it stands, at three seeds. The first compiles what is new."""
    script = "import pipefit, sys; pipefit.run(sys.argv[1], sys.argv[2], seed=int(sys.argv[3]))"
    caches = {version: nothing_cached(folder / version / "shared") for version in versions}
    for name in sys.argv[1:] or SHARED:
        measured: dict[str, list[tuple[float, float]]] = {version: [] for version in versions}
        for seed in range(3):
            for version, environment in versions.items():
                arguments = STUDIES / f"{name}.toml", folder / f"{name} {version} {seed}", str(seed)
                measured[version].append(
                    process("-c", script, *arguments, **environment, **caches[version])
                )
        for version, (first, *repeats) in measured.items():
            seconds, megabytes = np.transpose(repeats)
            print(
                f"{name}, {version}: first {first[0]:.1f} s and {first[1]:.0f} MB, then "
                f"{seconds.round(1)} s and {megabytes.round()} MB",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shared(Path(scratch), {"release": release(Path(scratch, "installed")), "this": {}})
