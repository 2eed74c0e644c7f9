"""What the files were taken to say, in sentences and tables that their owner can dispute."""

import numpy as np
import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake.account import Account
from pipefit.fitting.breaks.setup import Setup
from pipefit.reports import words
from pipefit.study.inputs import StudyInputs
from pipefit.toolkit.breaks.network import Network
from pipefit.toolkit.holidays.corrosion import sizes_of

_REASONS = 3


def sentences(read: StudyInputs, warnings: int) -> list[str]:
    said = _of_breaks(read.breaks) if read.breaks else []
    said += map(_of_file, read.accounts)
    if warnings:
        said.append(
            f"Read the {f'{warnings} warnings' if warnings > 1 else 'warning'} below first."
        )
    return said


def tables(read: StudyInputs) -> dict[str, pd.DataFrame]:
    """Summaries of the records, by title."""
    found = dict[str, pd.DataFrame]()
    if read.breaks and read.breaks.setup and len(read.breaks.setup.records.yearly):
        found |= _breaks_tables(read.breaks.setup)
    if read.cores and read.cores.cores:
        rows = read.cores.cores.rows
        measures = [name for name in ("age", "strength", "rate", "wall_loss") if name in rows]
        medians = (
            rows.groupby("group")[measures].median().assign(cores=rows.groupby("group").size())
        )
        found["Cores by group (medians)"] = medians.reset_index()
    sizes = read.coating.sizes if read.coating else None
    if read.coating and not sizes and "holidays" in read.coating.saved:
        sizes = sizes_of(read.coating.saved["holidays"])
    if sizes:
        sample = sizes.sample()
        ends = {"smallest_cm2": sample.lower.min() * 1e4, "largest_cm2": sample.lower.max() * 1e4}
        found["Holiday sizes"] = pd.DataFrame([{"holidays": sample.weight.sum(), **ends}])
    if read.coating and read.coating.survey is not None:
        found["Holidays by group"] = read.coating.survey
    if read.links:
        filled = read.links.rows.count()
        filled["all ten screening words"] = len(read.links.words)
        counts = filled[filled > 0].rename_axis("input")
        found["Links with each input"] = counts.reset_index(name="links")
    return found


def _breaks_tables(setup: Setup) -> dict[str, pd.DataFrame]:
    yearly = setup.records.yearly
    groups = yearly.groupby("group").agg(
        length_km=("length_km", "last"), years=("year", "size"), breaks=("breaks", "sum")
    )
    groups["per_km_year"] = groups.breaks / yearly.groupby("group").length_km.sum()
    if not setup.records.per_km:
        groups = groups[["years", "breaks"]]
    by_year = yearly.groupby("year", as_index=False).breaks.sum()
    if setup.pipes:
        by_year = by_year.merge(setup.history[["year", "today", "gone", "unlinked", "total"]])
    return {"Breaks by group": groups.reset_index(), "Breaks by year": by_year}


def _of_breaks(network: Network) -> list[str]:
    if (setup := network.setup) is None or (yearly := setup.records.yearly).empty:
        return ["No breaks are fitted: the model of breaks is stated or saved."]
    years, groups = np.unique(yearly.year), setup.records.groups
    total = int(setup.history.total.sum() if setup.pipes else yearly.breaks.sum())
    span = f"from {years[0]} to {years[-1]}" if len(years) > 1 else f"in {years[0]}"
    if len(skipped := np.setdiff1d(np.arange(years[0], years[-1]), years)):
        span += f", without {listing(skipped, 5)}"
    said = [f"There were {total:,} breaks {span}: {words.number(total / len(years), 3)} a year."]
    if setup.records.per_km:
        km = yearly.groupby("group").length_km.last().sum()
        rate = words.number(100 * total / yearly.length_km.sum())
        said.append(
            f"That is {rate} per 100 km a year, on pipe that is now {words.number(km, 3)} km long."
        )
    else:
        said.append("The length of pipe is not known, so rates are for the whole system.")
    if stock := network.inventory:
        laid = stock.listed.installed
        said.append(
            f"The inventory has {len(laid):,} pipes, laid from {laid.min():.0f} to "
            f"{laid.max():.0f}."
        )
        if unplaced := total - int(yearly.breaks.sum()):
            said.append(
                f"{unplaced:,} of those breaks are on none of them, and count all the same."
            )
    if len(groups) > 1:
        by_size = yearly.groupby("group").breaks.sum().sort_values(ascending=False)
        sizes = (f"{group} {count:,}" for group, count in by_size.items())
        which = "the others" if total > by_size.sum() else "the breaks"
        said.append(f"By group, {which} are: {words.joined(sizes, 5)}.")
    return said


def _of_file(account: Account) -> str:
    left_out = account.set_aside.reason[account.set_aside.counted_as == ""].value_counts()
    if left_out.empty:
        return f"All {account.rows_read:,} rows of {account.file} are used."
    reasons = [f"{count:,} × {reason}" for reason, count in left_out.head(_REASONS).items()]
    if len(left_out) > _REASONS:
        reasons.append("and others")
    return (
        f"{left_out.sum():,} of the {account.rows_read:,} rows of {account.file} are left out: "
        f"{'; '.join(reasons)}."
    )
