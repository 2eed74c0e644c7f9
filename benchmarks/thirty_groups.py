"""Thirty groups of the hotspot model: pipefit against a plain PyMC script, as whole processes.

Both have the same data, priors and 4 × 1,000 draws, and start with nothing compiled. pipefit
also lets the groups share years, of which these records have none. The
plain script builds and samples one group after another. pipefit's time covers its whole run,
residual checks and forecasts included; the score is each group's worst parameter's bulk ESS.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import nothing_cached, process

GROUPS, INSTALLED, START, LIFE = 30, 1955, 1995, 15
PRIORS = {
    "n0": (0.02, 0.5),
    "a1": (-0.02, 0.08),
    "a2": (-0.15, 0.05),
    "k": (0.01, 0.5),
    "year_cv": (0.05, 0.6),
}
POSITIVE = ("n0", "k", "year_cv")


def simulated() -> pd.DataFrame:
    from pipefit.datasets.simulated.breaks import Material, Utility, simulate

    rng = np.random.default_rng(0)
    shared = {"a2": -0.054, "k": 0.05, "year_cv": 0.15}
    materials = {
        f"g{i:02}": Material(
            300,
            150,
            (INSTALLED, INSTALLED),
            shared | {"n0": rng.uniform(0.06, 0.16), "a1": rng.uniform(0.03, 0.045)},
        )
        for i in range(GROUPS)
    }
    pipes, log = simulate(Utility(materials, (1980, 2019), START), rng)
    group = log["pipe"].map(pipes.set_index("id").material).rename("group")
    counts = log.groupby([group, log.date.dt.year.rename("year")]).size()
    return counts.rename("breaks").reset_index().assign(length_km=150.0)


def with_pipefit(table: pd.DataFrame) -> np.ndarray:
    import pipefit

    section = {"file": table, "group_by": ["group"], "installed": INSTALLED, "priors": PRIORS}
    section |= {"pool": False, "backtest": False, "drift": False}
    draws = (
        pipefit.run(breaks=section, hotspot={"start": START}, compare=False).fits["breaks"].draws
    )
    return draws[list(PRIORS)].to_dataarray().transpose("group", ...).to_numpy()


def plainly(table: pd.DataFrame, sampler: str) -> np.ndarray:
    import pymc as pm

    found, divergences = [], 0
    for _, rows in table.groupby("group"):
        placed = rows.breaks.where(rows.year >= START, 0)
        density = (
            placed.shift(1, fill_value=0).rolling(LIFE, min_periods=1).sum() / rows.length_km
        ).to_numpy()
        with pm.Model():
            p = {}
            for name, ends in PRIORS.items():
                low, high = np.log(ends) if name in POSITIVE else ends
                kind = pm.LogNormal if name in POSITIVE else pm.Normal
                p[name] = kind(name, (low + high) / 2, (high - low) / 3.2897)
            anodes = density * (0.7 + 1.3 * pm.math.exp(-p["k"] * density))
            rate = p["n0"] * pm.math.exp(
                p["a1"] * (rows.year.to_numpy() - INSTALLED) + p["a2"] * anodes
            )
            pm.NegativeBinomial(
                "breaks",
                mu=rate * rows.length_km.to_numpy(),
                alpha=p["year_cv"] ** -2,
                observed=rows.breaks,
            )
            trace = pm.sample(
                1000,
                chains=4,
                cores=2,
                nuts_sampler=sampler,
                random_seed=1,
                progressbar=False,
                compute_convergence_checks=False,
            )
        found.append([trace.posterior[name].to_numpy() for name in PRIORS])
        divergences += int(trace.sample_stats["diverging"].sum())
    print(f"{sampler}: {divergences} divergences")
    return np.array(found)


def effective_draws(draws: np.ndarray) -> np.ndarray:
    """(group, parameter), from (group, parameter, chain, draw)."""
    import arviz

    return np.array([[float(arviz.ess(chains)) for chains in group] for group in draws])


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, draws, ess, speed = Path(scratch), {}, {}, {}
        simulated().to_csv(folder / "counts.csv", index=False)
        for name in ("pipefit", "nutpie"):
            seconds, _ = process(__file__, name, scratch, **nothing_cached(folder / name))
            draws[name] = np.load(folder / f"{name}.npy")
            for j, parameter in enumerate(PRIORS):
                if parameter in POSITIVE:
                    draws[name][:, j] = np.log(draws[name][:, j])
            ess[name] = effective_draws(draws[name])
            speed[name] = ess[name].min(1).sum() / seconds
            print(
                f"{name}: {seconds:.0f} s, {speed[name]:.0f} effective draws a second", flush=True
            )
    mean, sd = ({name: f(d, (2, 3)) for name, d in draws.items()} for f in (np.mean, np.std))
    gap = (mean["pipefit"] - mean["nutpie"]) / sd["nutpie"]
    z = gap / np.sqrt(1 / ess["pipefit"] + 1 / ess["nutpie"])
    print(
        f"pipefit / nutpie: {speed['pipefit'] / speed['nutpie']:.1f} times. Means differ by "
        "at most "
        f"{np.abs(gap).max():.2f} sd (root mean square {np.sqrt((z**2).mean()):.2f} Monte Carlo "
        f"errors); median ratio of sds {np.median(sd['pipefit'] / sd['nutpie']):.3f}"
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        who, place = sys.argv[1], Path(sys.argv[2])
        counts = pd.read_csv(place / "counts.csv")
        np.save(
            place / f"{who}.npy", with_pipefit(counts) if who == "pipefit" else plainly(counts, who)
        )
    else:
        main()
