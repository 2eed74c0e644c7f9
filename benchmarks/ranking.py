"""Kitchener's pipes ranked with records up to a cut, and scored on the five years after it.

python benchmarks/ranking.py --earlier    cuts 2002 to 2007, with no break after 2012 read
python benchmarks/ranking.py              the test: cuts 2012 and 2017; --bayes samples them

Choose a model with the first, and run the second once it is chosen. Both need the `bench` extra.
Every method is ranked twice: as the list is, with short pipes taken as the shortest job, and by
plain breaks per km.
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
from lightgbm import LGBMRegressor
from measure import AREAS, STUDIES

from pipefit import study_file
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.options import Method, Options
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.models.pipes import capture_curve
from pipefit.study import inputs
from pipefit.toolkit.breaks import holdout

FIRST = 1997
SHARES = np.linspace(0, 1, 1001)
REFERENCE = "GLM with a gamma effect"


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
    """Expected breaks, or anything in proportion to them."""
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
        "past breaks": pipes.past,
        "Poisson GLM": rate,
        REFERENCE: rate * (shape + pipes.past) / (shape + expected),
        "LightGBM": pd.Series(trees.predict(ahead[history]), ahead.index),
    }


def request(last_year: int, areas: list[str]) -> Setup:
    changes = {"breaks": {"rank_pipes": True, "years": [FIRST, last_year]}}
    parsed, _ = study_file.load(
        STUDIES / "kitchener.toml", changes | {"ranking": {"neighbourhood": areas}}
    )
    return inputs.read(parsed).breaks.setup


def held_out(setup: Setup, cut: int, method: Method, label: str) -> pd.DataFrame:
    options = Options(method, seed=1)
    held = holdout.hold_out(setup, Ranking(), cut, options)
    pipes, (lower, upper) = held.pipes, held.total_range(options.interval)
    expected, observed = pipes.expected_breaks.sum(), pipes.later.sum()
    deciles = holdout.calibration(pipes)
    p = holdout.calibration_test(deciles, options.rng("calibration"))[1]
    print(
        f"\n{cut}, {label}: {expected:.0f} expected ({lower:.0f} to {upper:.0f}), {observed} came, "
        f"{expected / observed - 1:+.0%}; deciles p = {p:.2f}"
    )
    print(deciles.set_index("decile")[["expected", "observed"]].T.round(1).to_string(), flush=True)
    return pipes


def scored(score: pd.Series, pipes: pd.DataFrame, resampled: pd.DataFrame) -> dict:
    """`resampled` has a row for each pipe, and columns of how often a bootstrap draws it."""
    score, km, later = (c.to_numpy() for c in (score[pipes.index], pipes.length_km, pipes.later))
    curve = capture_curve(score, km, later, SHARES)
    again = [
        capture_curve(score, km * times, later * times, SHARES[100])
        for times in resampled.loc[pipes.index].to_numpy().T
    ]
    return {"top tenth": curve[100], "area": curve.mean(), "again": np.array(again)}


def main(cuts: range, methods: list[Method]) -> None:
    last = cuts[-1] + holdout.YEARS
    requests = {"": request(last, []), ", neighbourhoods": request(last, AREAS)}
    plain, rows = requests[""], []
    index = plain.pipes.attributes.pipes.index
    resampled = pd.DataFrame(np.random.default_rng(0).poisson(1, (len(index), 300)), index)
    for cut in cuts:
        forecasts = {}
        for (suffix, r), method in product(requests.items(), methods):
            label = f"pipefit, {method}{suffix}"
            pipes = held_out(r, cut, method, label)
            forecasts[label] = pipes.expected_breaks
        pipes = pipes.sort_index()
        forecasts = baselines(pipes, plain.pipes.events, cut) | forecasts
        job_km = np.maximum(pipes.length_km, Ranking().shortest_job_m / 1000)
        for rule, km in {"as the list": job_km, "per km": pipes.length_km}.items():
            scores = {"age": -pipes.installed} | {n: f / km for n, f in forecasts.items()}
            for name, score in scores.items():
                row = {"rule": rule, "method": name, "cut": cut}
                rows.append(row | scored(score, pipes, resampled))
    print(f"\nShare of breaks on the top tenth of length. A lead is over the {REFERENCE}.")
    for rule, table in pd.DataFrame(rows).groupby("rule"):
        print(f"\nRanked {rule}:\n{summary(table).round(3).to_string()}")


def summary(table: pd.DataFrame) -> pd.DataFrame:
    by_method = table.groupby("method", sort=False)
    wide = table.pivot_table("top tenth", "method", "cut", sort=False)
    wide[["mean", "area"]] = by_method[["top tenth", "area"]].mean()
    again = {name: np.mean(list(own), axis=0) for name, own in by_method.again}
    wide["s.e."] = pd.Series({name: own.std() for name, own in again.items()})
    wide["s.e. of lead"] = pd.Series({n: (a - again[REFERENCE]).std() for n, a in again.items()})
    return wide


if __name__ == "__main__":
    if "--earlier" in sys.argv:
        main(range(2002, 2008), ["ml"])
    else:
        main(range(2012, 2018, 5), ["bayes" if "--bayes" in sys.argv else "ml"])
