"""The demo's last chapter: estimates beside the values that the data were simulated from."""

import pandas as pd

from pipefit.reports import fits, words
from pipefit.reports.content import Chapter, Section


def chapter(rows: pd.DataFrame, interval: float) -> Chapter:
    table = fits.table(
        "Estimates and truth",
        rows,
        "truth.csv",
        Analysis=rows.analysis.str.replace("_", " "),
        Parameter=rows.parameter,
        Truth=[words.number(value, 3) for value in rows.truth],
        Estimate=words.each_ranged(rows),
        In_range=rows.in_range.map({True: "yes", False: "no"}),
    )
    text = (
        f"These records are simulated. {rows.in_range.sum()} of the {len(rows)} true values lie in "
        f"their {interval:.0%} ranges; about {interval * len(rows):.0f} should."
    )
    details = Section("Estimates and truth", tables=[table], folded=True)
    return Chapter("Beside the truth", (), [], [Section("Simulated data", [text]), details], [])
