"""How often the first year of a log is dropped as a slow start, rightly and wrongly.

Logs are simulated with no season, with Toronto's, and with its square. Complete stretches of
Kitchener's and Toronto's own logs give the rate of false alarms on real records.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from pipefit.datasets.breaks.start_up import findings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
RATES, LOGS = (10, 40, 120, 360), {0: 600, 6: 100, 12: 100, 24: 100}
"""Breaks a year, and the logs to simulate by the months that recording takes to rise."""


def by_month(dates: pd.Series) -> pd.DataFrame:
    dates = pd.to_datetime(dates)
    return pd.crosstab(dates.dt.year, dates.dt.month)


def simulated(rng: np.random.Generator, rate: int, season: np.ndarray, months: int) -> np.ndarray:
    """(year, month). Each year has its own level and its own severity of winter."""
    years, growth = rng.choice([4, 6, 10, 20]), rng.choice([-0.02, 0.02, 0.07])
    base = np.minimum(season, np.median(season))
    mean = base + (season - base) * rng.lognormal(-0.1, 0.45, (years, 1))
    mean *= rng.lognormal(growth * np.arange(years), 0.15)[:, None] * rate / 12
    recorded = np.minimum(1, (np.arange(12 * years) + 0.5) / max(months, 0.1)).reshape(years, 12)
    return rng.poisson(mean * rng.gamma(25, 1 / 25, mean.shape) * recorded)


def stretches(counts: np.ndarray) -> list[np.ndarray]:
    """Of 4, 6 and 12 years, starting in every month."""
    months = counts.ravel()
    return [
        months[start : start + 12 * years].reshape(years, 12)
        for years in (4, 6, 12)
        for start in range(len(months) - 12 * years + 1)
    ]


def main() -> None:
    kitchener = pd.read_csv(DATA / "kitchener" / "Water_Main_Breaks.csv").INCIDENT_DATE
    toronto = pd.read_excel(DATA / "toronto" / "TO_WatermainBreaks.xlsx", engine="calamine")
    logs = by_month(kitchener).loc[1997:2022].to_numpy(), by_month(toronto["BREAK DATE"]).to_numpy()
    real = [each for log in logs for each in stretches(log)]
    print(f"Real stretches dropped: {sum(bool(findings(c, 0)) for c in real)} of {len(real):,}")

    rng, rows = np.random.default_rng(1), []
    for strength in (0, 1, 2):
        season = logs[1].mean(0) ** strength
        for rate, (months, count) in ((r, pair) for r in RATES for pair in LOGS.items()):
            made = (simulated(rng, rate, season / season.mean(), months) for _ in range(count))
            dropped = np.array([len(findings(counts, 0)) for counts in made])
            rows.append((rate, months, 100 * np.mean(dropped > 0), 100 * np.mean(dropped > 1)))
    table = pd.DataFrame(rows, columns=["breaks a year", "months", "first year", "second year"])
    print(table.groupby(["breaks a year", "months"]).agg(["min", "max"]).round(1))


if __name__ == "__main__":
    main()
