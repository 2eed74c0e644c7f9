"""What each doubt about the breaks would do to the budget that meets the target.

A doubt scales the breaks of the target's year. The search has shown how those breaks fall as the
budget rises, and that curve gives the budget which would make up for it.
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
    """`lower` and `upper` are blank for a doubt whose size cannot be worked out."""
    tried, rows = tables["plan_target"], []
    least, years = tried.yearly_budget[tried.least].sum(), target.by - fit.details.last_year

    def budget(change: float) -> float:
        level = target.breaks_per_100_km
        return max(least + _needed(tried, level / (1 + change)) - _needed(tried, level), 0)

    for check in (check for check in basis if check.verdict != "pass"):
        changes = materiality.change_in_breaks(check, tables, fit, np.array([years]))
        ends = [budget(change) if change == change else np.nan for change in changes]
        tenth = budget(0.1 * materiality.share_of_breaks(check.group, tables, fit)) - least
        rows.append((check.group, check.check, least, *ends, tenth))
    warnings = pd.DataFrame(rows, columns=_COLUMNS).drop_duplicates(["group", "check"])
    moved = np.maximum(warnings.upper - least, least - warnings.lower).astype(float)
    return warnings.assign(could_move=moved / np.maximum(least, moved).replace(0, 1)).reset_index(
        drop=True
    )


def _needed(tried: pd.DataFrame, level: float) -> float:
    """The budget for a level of breaks. Beyond those tried, breaks go on falling exponentially."""
    budgets = tried.yearly_budget.to_numpy()
    fall = -np.log(np.minimum.accumulate(np.maximum(tried.at_chance.to_numpy(), 1e-9)))
    wanted = -np.log(max(level, 1e-9))
    earlier = np.flatnonzero(budgets <= _WELL_APART * budgets[-1])[-1]
    per_fall = (budgets[-1] - budgets[earlier]) / max(fall[-1] - fall[earlier], 0.01)
    return float(np.interp(wanted, fall, budgets) + per_fall * max(wanted - fall[-1], 0))
