"""How far each warning about the breaks could move the budget that meets the target.

A warning scales the breaks of the target's year by 1 + c. With B(level) interpolated between the
budgets that were tried, the budget moves by B(target / (1 + c)) − B(target).
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.results.checks import Check
from pipefit.forecasts import materiality
from pipefit.forecasts.plan.spec import Target

_COLUMNS = ["group", "check", "yearly_budget", "lower", "upper", "per_tenth_more_breaks"]
_WELL_APART = 0.8


def table(
    basis: Iterable[Check], tables: materiality.Tables, fit: NetworkFit, target: Target
) -> pd.DataFrame:
    """`lower` and `upper` are blank for a warning whose size cannot be worked out."""
    tried, rows = tables["plan_target"], []
    least, years = tried.yearly_budget[tried.least].sum(), target.by - fit.details.last_year

    def budget(change: float) -> float:
        level = target.breaks_per_100_km
        return max(least + _budget_for(tried, level / (1 + change)) - _budget_for(tried, level), 0)

    for check in (check for check in basis if check.verdict != "pass"):
        changes = materiality.change_in_breaks(check, tables, fit, np.array([years]))
        ends = [np.nan if np.isnan(change) else budget(change) for change in changes]
        tenth = budget(0.1 * materiality.share_of_breaks(check.group, tables, fit)) - least
        rows.append((check.group, check.check, least, *ends, tenth))
    impacts = pd.DataFrame(rows, columns=_COLUMNS)
    impacts = impacts.drop_duplicates(["group", "check"], ignore_index=True)
    moved = np.maximum(impacts.upper - least, least - impacts.lower).astype(float)
    return impacts.assign(could_move=moved / np.maximum(least, moved).replace(0, 1))


def _budget_for(tried: pd.DataFrame, level: float) -> float:
    """The budget for a level of breaks. Beyond those tried, breaks go on falling exponentially."""
    budgets = tried.yearly_budget.to_numpy()
    fall = -np.log(np.minimum.accumulate(np.maximum(tried.at_chance.to_numpy(), 1e-9)))
    wanted = -np.log(max(level, 1e-9))
    earlier = np.flatnonzero(budgets <= _WELL_APART * budgets[-1])[-1]
    per_fall = (budgets[-1] - budgets[earlier]) / max(fall[-1] - fall[earlier], 0.01)
    return float(np.interp(wanted, fall, budgets) + per_fall * max(wanted - fall[-1], 0))
