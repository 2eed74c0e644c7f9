"""Whole runs on real networks, beside release 0.2 and with each version's own defaults.

python benchmarks/speed.py [seed ...] [bayes] [studies] [others] [plan] [demo] [million] [groups]

The two versions run in turn at each seed, so that both meet the machine in the same state.
Each Bayesian run prints the sampler's message, which names any retry.
"""

import sys
import tempfile
from pathlib import Path

import million
import numpy as np
import second_utility
from measure import STUDIES, nothing_cached, process, release
from utilities import Habits, simulate

RUN = (
    "import pipefit, sys; study, out, method, seed = sys.argv[1:]; "
    "checks = pipefit.run(study, out, method=method, seed=int(seed))['checks']; "
    "[print('   ', message) for message in checks[checks.check == 'sampler'].message]"
)
DEMO = "import pathlib, sys, pipefit.demo as d; d.run_demo(pathlib.Path(sys.argv[1]), 'bayes')"
RECORDS = """
pipes = "pipes-in.csv"
breaks = { file = "breaks.csv", group_by = ["material"] }
"""
PLAN = """
costs = { repair = 9000, replacement_per_km = 400000, later_cycles = { n0 = 0.01, a1 = 0.02 } }
plan = { years = 30, futures = 40 }
"""
Environment, Seeds = dict[str, str], list[int]


def run(study: Path, out: Path, method: str, seed: int, **environment: str) -> tuple[float, float]:
    return process("-c", RUN, study, out, method, str(seed), **environment)


def written(folder: Path, pipes: object, log: object) -> Path:
    folder.mkdir()
    pipes.to_csv(folder / "pipes-in.csv", index=False)
    log.to_csv(folder / "breaks.csv", index=False)
    (folder / "study.toml").write_text(RECORDS)
    return folder / "study.toml"


def networks(folder: Path) -> dict[str, Path]:
    second = second_utility.study()
    study = written(folder / "second", second["pipes"], second["breaks"]["file"])
    return {"Kitchener": STUDIES / "kitchener.toml", "The second utility": study}


def show(label: str, ours: list[tuple[float, float]], theirs: list[tuple[float, float]]) -> None:
    (seconds, megabytes), before = np.transpose(ours), np.transpose(theirs)[0]
    print(
        f"{label}: median {np.median(seconds):.0f} s, worst {seconds.max():.0f} s and "
        f"{megabytes.max():.0f} MB. The release: {np.median(before):.0f} s. Ratio: median "
        f"{np.median(seconds / before):.2f}, worst {max(seconds / before):.2f}",
        flush=True,
    )


def bayes(folder: Path, old: Environment, seeds: Seeds) -> None:
    """Against the release by maximum likelihood. A first run is the same as a repeat."""
    for name, study in networks(folder).items():
        pairs = []
        for seed in seeds:
            ours = run(study, folder / f"{name} {seed}", "bayes", seed)
            pairs.append((ours, run(study, folder / f"{name} {seed} old", "ml", seed, **old)))
        show(f"{name} by Bayes", *zip(*pairs, strict=True))


def studies(folder: Path, _: Environment, seeds: Seeds) -> None:
    """The reference studies of real networks, as they stand."""
    for name in ("kitchener", "kitchener-plan", "kitchener-capital", "toronto"):
        study = STUDIES / f"{name}.toml"
        runs = [run(study, folder / f"{name} {seed}", "bayes", seed) for seed in seeds]
        seconds, megabytes = np.transpose(runs).round()
        print(f"{name}: {seconds} s, {megabytes} MB", flush=True)


def others(folder: Path, *_: object) -> None:
    """The other reference studies, as they stand."""
    for name in ("asbestos", "durability", "holidays", "retrofit-costs"):
        command = "-m", "pipefit", "run", STUDIES / f"{name}.toml", "--out", folder / name
        print("{}: {:.0f} s, {:.0f} MB".format(name, *process(*command)), flush=True)


def demo(folder: Path, old: Environment, _: Seeds) -> None:
    """Its first run, with nothing compiled."""
    ours, theirs = (
        process("-c", DEMO, folder / side / "out", **nothing_cached(folder / side), **more)
        for side, more in {"new": {}, "old": old}.items()
    )
    show("The demo's first run", [ours], [theirs])


def plan(folder: Path, old: Environment, seeds: Seeds) -> None:
    study, changed = STUDIES / "kitchener-plan.toml", folder / "changed.toml"
    text = study.read_text().replace('"../data', f'"{STUDIES.parent.as_posix()}/data')
    changed.write_text(text.replace("yearly_budget = 2000000", "yearly_budget = 2345000"))
    theirs, ours, what_if = [], [], []
    for seed in seeds:
        theirs.append(run(study, folder / f"old {seed}", "ml", seed, **old))
        ours.append(run(study, folder / f"new {seed}", "ml", seed))
        what_if.append(run(changed, folder / f"new {seed}", "ml", seed))
    show("Kitchener's plan", ours, theirs)
    show("With one budget changed", what_if, theirs)


def large(folder: Path, *_: object) -> None:
    (study := folder / "study.toml").write_text(RECORDS + PLAN)
    for pipes in (100_000, 1_000_000):
        process(million.__file__, folder, str(pipes))
        seconds, megabytes = run(study, folder / str(pipes), "ml", 0)
        print(f"    fitted and planned: {seconds:.0f} s, {megabytes:.0f} MB", flush=True)


def groups(folder: Path, *_: object) -> None:
    """Of 300 pipes each, by maximum likelihood."""
    for count in (10, 40, 160):
        habits = Habits(300 * count, groups=count, between_groups=(0.3, 0.005))
        utility = simulate(habits, np.random.default_rng(0))
        study = written(
            folder / str(count),
            utility.pipes[["id", "material", "installed", "length_m"]],
            utility.log,
        )
        print(f"{count} groups: {run(study, study.parent / 'out', 'ml', 0)[0]:.0f} s", flush=True)


CASES = {
    "bayes": bayes,
    "studies": studies,
    "others": others,
    "plan": plan,
    "demo": demo,
    "million": large,
    "groups": groups,
}

if __name__ == "__main__":
    chosen = [int(word) for word in sys.argv[1:] if word.isdecimal()] or list(range(5))
    with tempfile.TemporaryDirectory() as scratch:
        released = release(Path(scratch, "installed"))
        for case in [word for word in sys.argv[1:] if not word.isdecimal()] or CASES:
            Path(scratch, case).mkdir()
            CASES[case](Path(scratch, case), released, chosen)
