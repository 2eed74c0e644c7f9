"""Plans under stated parameters, whose answers can be worked out by hand."""

import numpy as np
import pandas as pd

import pipefit

PER_KM = 300_000
COSTS = {"repair": 5000, "replacement_per_km": PER_KM, "later_cycles": {"n0": 1e-9, "a1": 0}}


def street_of_pipes(count=40, metres=500):
    """Pipe 0 is the oldest and worst. Each street has four."""
    number = np.arange(count)
    return pd.DataFrame(
        {
            "id": number,
            "installed": 1940 + number,
            "length_m": float(metres),
            "material": np.where(number < count / 2, "CI", "DI"),
            "diameter_mm": 150,
            "street": [f"Street {n // 4}" for n in number],
            "ward": np.where(number % 2, "North", "South"),
        }
    )


def plan(pipes=None, costs=None, a1=0.03, **keys):
    """n0 = 0.1, with records to 2024. With no pipes it is 100 km laid in 1975."""
    stock = {"installed": 1975, "length_km": 100} if pipes is None else {"pipes": pipes}
    given = {"n0": 0.1, "a1": a1}
    fit = pipefit.fit_breaks(given=given, years=(2000, 2024), draws=400, **stock)
    keys = {"years": 10, "futures": 40, "scenarios": [budget(PER_KM)]} | keys
    return fit.plan(COSTS | (costs or {}), **keys)


def budget(amount, name="a"):
    return {"name": name, "yearly_budget": amount}


def years_of(answer, scenario="recommended"):
    return answer.table[answer.table.scenario == scenario].set_index("year")


def year_of_each_pipe(answer):
    pipes = answer.tables["job_pipes"]
    return dict(zip(pipes.id.astype(int), pipes.year, strict=True))
