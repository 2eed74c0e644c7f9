"""Whole runs of this version and of the release, one after the other on the same machine.

python benchmarks/beside_release.py [shared] [kitchener] [million] [nuts] [thirty] [demo]
"""

import sys
import tempfile
from pathlib import Path

import million
import numpy as np
import thirty_groups
from measure import STUDIES, nothing_cached, process, release

KITCHENER = (
    "import pipefit, sys; "
    "results = pipefit.run(sys.argv[1], sys.argv[2], breaks={'rank_pipes': True}); "
    "print('   ', *results['checks'].query('check == \"sampler\"').message.tail(1))"
)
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


def timed(label: str, *arguments: str | Path, **environment: str) -> float:
    seconds, megabytes = process(*arguments, **environment)
    print(f"{label}: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)
    return seconds


def first_and_repeat(name: str, folder: Path, versions: Versions, *arguments: str | Path) -> None:
    for run in ("first run", "repeat"):
        for version, environment in versions.items():
            out, cache = folder / f"{name} {version} {run}", nothing_cached(folder / version / name)
            timed(f"{name}, {version}, {run}", *arguments, out, **environment, **cache)


def kitchener(folder: Path, versions: Versions) -> None:
    first_and_repeat("Kitchener", folder, versions, "-c", KITCHENER, STUDIES / "kitchener.toml")


def shared(folder: Path, versions: Versions) -> None:
    """Each reference study as it stands, at three seeds. The first compiles what is new."""
    script = "import pipefit, sys; pipefit.run(sys.argv[1], sys.argv[2], seed=int(sys.argv[3]))"
    caches = {version: nothing_cached(folder / version / "shared") for version in versions}
    for name in SHARED:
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


def demo(folder: Path, versions: Versions) -> None:
    script = (
        "import pathlib, sys, pipefit.demo as d; d.run_demo(pathlib.Path(sys.argv[1]), 'bayes')"
    )
    first_and_repeat("The demo", folder, versions, "-c", script)


def large(folder: Path, versions: Versions, pipes: int, method: str) -> None:
    process(million.__file__, "--write", folder, str(pipes))
    (study := folder / "study.toml").write_text(million.STUDY.format(rank="true", method=method))
    for version, environment in versions.items():
        cache = nothing_cached(folder / version / method)
        label = f"{pipes:,} pipes, ranked, {method}, {version}"
        timed(label, "-c", million.RUN, study, folder / "out", **environment, **cache)


def thirty(folder: Path, versions: Versions) -> None:
    thirty_groups.simulated().to_csv(folder / "counts.csv", index=False)
    for version, environment in versions.items():
        cache, label = nothing_cached(folder / version / "thirty"), f"Thirty groups, {version}"
        seconds = timed(label, thirty_groups.__file__, "pipefit", folder, **environment, **cache)
        effective = thirty_groups.effective_draws(np.load(folder / "pipefit.npy")).min(1).sum()
        print(f"    {effective / seconds:.0f} effective draws a second", flush=True)


CASES = {
    "shared": shared,
    "kitchener": kitchener,
    "million": lambda folder, versions: large(folder, versions, 1_000_000, "ml"),
    "nuts": lambda folder, versions: large(folder, {"this": {}}, 100_000, "bayes"),
    "thirty": thirty,
    "demo": demo,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        both = {"release": release(Path(scratch, "installed")), "this": {}}
        for case in sys.argv[1:] or CASES:
            CASES[case](Path(scratch), both)
