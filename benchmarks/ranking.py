"""Kitchener's pipes ranked with records up to a cut, and scored on the five years after it.

python benchmarks/ranking.py [CUT ...]     (needs the `bench` extra; the default is 2012 2017)
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from lightgbm import LGBMRegressor
from measure import STUDIES

from pipefit import study
from pipefit.analyses import breaks
from pipefit.datasets import attributes
from pipefit.fitting.core.options import Options
from pipefit.fitting.ranking import holdout
from pipefit.models.pipes import capture_curve

FIRST = 1997
AREAS = ["PRESSURE_ZONE", "REL_CLEANING_AREA", "REL_CLEANING_SUBAREA"]


def by_year(pipes: pd.DataFrame, events: pd.DataFrame, years: range) -> pd.DataFrame:
    """A row for each pipe and year, with only what was known as that year began."""
    counts = (
        pd.crosstab(events["pipe"], events.year)
        .reindex(pipes.index, columns=range(FIRST, years[-1] + 1))
        .fillna(0)
    )
    frames = []
    for year in years:
        before = counts.loc[:, : year - 1]
        frame = pipes.assign(
            age=year - pipes.installed, breaks=counts[year], recent=before.iloc[:, -5:].sum(axis=1)
        )
        frame["past_rate"] = before.sum(axis=1) / max(year - FIRST, 1)
        frames.append(frame[frame.age >= 0])
    rows = pd.concat(frames)
    return rows.assign(
        ci=rows.material == "CI",
        di=rows.material == "DI",
        pvc=rows.material.str.startswith("PVC"),
        ln_km=np.log(rows.length_km),
        ln_diameter=np.log(rows.diameter_mm.fillna(150)),
        vintage=(rows.installed - 1970) / 20,
        vintage2=((rows.installed - 1970) / 20) ** 2,
    )


def baselines(pipes: pd.DataFrame, events: pd.DataFrame, cut: int) -> dict[str, pd.Series]:
    """Expected breaks per km, or any score in that order."""
    past = events[events.year <= cut]
    train, ahead = (
        by_year(pipes, past, y) for y in (range(FIRST, cut + 1), range(cut + 1, cut + 2))
    )
    terms = ["ci", "di", "pvc", "age", "vintage", "vintage2", "ln_diameter", "ln_km"]
    glm = sm.GLM(
        train.breaks, sm.add_constant(train[terms].astype(float)), sm.families.Poisson()
    ).fit()
    rate = glm.predict(sm.add_constant(ahead[terms].astype(float)))
    expected = glm.fittedvalues.groupby(level=0).sum()
    shape = (expected**2).sum() / ((pipes.past - expected) ** 2 - expected).sum()
    trees = LGBMRegressor(objective="poisson", verbose=-1, random_state=0)
    history = [*terms, "past_rate", "recent"]
    trees.fit(train[history], train.breaks)
    return {
        "age": -pipes.installed,
        "past breaks per km": pipes.past / pipes.length_km,
        "Poisson GLM": rate / pipes.length_km,
        "GLM with a gamma effect": rate
        * (shape + pipes.past)
        / (shape + expected)
        / pipes.length_km,
        "LightGBM": trees.predict(ahead[history]) / pipes.length_km,
    }


def main(cuts: list[int]) -> None:
    parsed, _ = study.load(STUDIES / "kitchener.toml", {"breaks": {"rank_pipes": True}})
    r = breaks.read(parsed).ranking
    assert r is not None and r.files.events is not None
    near = attributes.read(r.files.inventory, ["material"], [], AREAS, None)
    variants = {"bayes": ("bayes", r.attributes), "ml": ("ml", r.attributes)}
    variants["ml, with neighbours"] = ("ml", near)
    rows = []
    for cut in cuts:
        scores = {}
        for label, (method, known) in variants.items():
            options = Options(method, seed=1)
            pipes = holdout.hold_out(known, r.files.events, r.setup, r.spec, cut, options).pipes
            job_km = np.maximum(pipes.length_km, r.spec.shortest_job_m / 1000)
            scores[f"pipefit, {label}"] = pipes.expected_breaks / job_km
            deciles = holdout.calibration(pipes)
            p = holdout.calibration_test(deciles, options.rng("calibration"))[1]
            print(
                f"\n{cut}, {label}: {pipes.expected_breaks.sum():.0f} expected, "
                f"{pipes.later.sum()} came; deciles p = {p:.2f}"
            )
            print(deciles.set_index("decile")[["expected", "observed"]].T.round(1).to_string())
        for name, score in (baselines(pipes, r.files.events, cut) | scores).items():
            arrays = (c.to_numpy() for c in (score[pipes.index], pipes.length_km, pipes.later))
            curve = capture_curve(*arrays, np.linspace(0, 1, 1001))
            rows.append({"method": name, "cut": cut, "top tenth": curve[100], "area": curve.mean()})
    table = pd.DataFrame(rows)
    wide = table.pivot_table(
        ["top tenth", "area"], "method", "cut", margins=True, margins_name="mean", sort=False
    )
    print(f"\n{wide.drop('mean').round(3)}")


if __name__ == "__main__":
    main([int(cut) for cut in sys.argv[1:]] or [2012, 2017])
