"""What the files were taken to say, in a few sentences that their owner can dispute."""

import numpy as np

from pipefit.analyses.network.inputs import Inputs
from pipefit.datasets.errors import listing
from pipefit.datasets.intake.account import Account
from pipefit.reports import words
from pipefit.study_file import StudyInputs

_REASONS = 3


def sentences(read: StudyInputs, warnings: int) -> list[str]:
    said = _of_breaks(read.breaks) if read.breaks else []
    said += [
        _of_file(account) for subject in read.subjects.values() for account in subject.accounts
    ]
    if warnings:
        said.append(
            f"Read the {f'{warnings} warnings' if warnings > 1 else 'warning'} below first."
        )
    return said


def _of_breaks(inputs: Inputs) -> list[str]:
    if (setup := inputs.setup) is None or (yearly := setup.records.yearly).empty:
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
    if stock := inputs.inventory:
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
    reasons += ["and others"] * (len(left_out) > _REASONS)
    return (
        f"{left_out.sum():,} of the {account.rows_read:,} rows of {account.file} are left out: "
        f"{'; '.join(reasons)}."
    )
