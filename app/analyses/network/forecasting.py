"""The forecast of breaks, and the life-cycle costs on the same futures."""

from dataclasses import dataclass
from functools import cached_property, partial

import xarray as xr

from pipefit.analyses import saved
from pipefit.analyses.network import other_pipes
from pipefit.analyses.network.in_service import InService
from pipefit.analyses.outcome import Outcome, Together
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.context import Scenario
from pipefit.fitting.results import checks
from pipefit.fitting.results.checks import Check
from pipefit.forecasts.breaks import decide, forecast
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.reports import breaks as break_report
from pipefit.reports import costs as cost_report
from pipefit.reports.content import Chapter


@dataclass(frozen=True)
class Forecasting:
    """Some years ahead, under a scenario of weather. Every other answer on breaks rests on one."""

    pipes: InService
    horizon: int
    scenario: Scenario
    unstated: tuple[str, ...] = ()
    """Those of these two that took their default because a saved fit lacks them."""

    @cached_property
    def outcome(self) -> Outcome:
        fit, new, options = self.pipes.fit, self.pipes.new_pipes, self.pipes.options
        outcome = Outcome(name="forecast", subject="breaks", chapter=partial(_of_breaks, fit))
        if new:
            outcome.tables["pipes"] = other_pipes.table(new, self.horizon, self.scenario, options)
            outcome.checks += [other_pipes.doubt(new), *self.pipes.inputs.checks]
        ahead = forecast.forecast(fit, self.horizon, options, self.scenario)
        outcome.tables |= ahead.tables
        outcome.checks += ahead.checks + self._of_saved_fit()
        return outcome

    def _of_saved_fit(self) -> list[Check]:
        found, read = [], self.pipes.inputs
        if "horizon" in self.unstated:
            outcome = f"it forecasts the default {self.horizon} years"
            found.append(saved.earlier_file("breaks", "its `horizon`", outcome))
        if "scenario" in self.unstated and self.pipes.fit.details.model.covariates:
            default = "its covariates vary as they did in the recorded years"
            found.append(saved.default_taken("breaks", "scenario", default))
        if read.saved and read.saved.details.stated.get("other_pipes") and not read.inventory:
            message = (
                "This fit was saved while it was applied to another inventory, which the file does "
                "not hold. These answers are for the pipes that it was fitted to. Give that "
                "inventory beside `fit` for its own."
            )
            found.append(Check("breaks", "all", "pipes_not_saved", "warn", message))
        return found

    @property
    def basis(self) -> list[Check]:
        """Every check of the inputs, the fit and the forecast."""
        return checks.from_table(self.pipes.fit.checks) + self.outcome.checks

    def draws(self) -> xr.Dataset:
        return forecast.draws(self.pipes.fit, self.horizon, self.pipes.options, self.scenario)

    def costs(self, costs: Costs) -> tuple[Outcome, xr.Dataset]:
        pipes, fit = self.pipes, self.pipes.fit
        priced = pipes.priced(costs, (pipes.inputs.keys.ranking or Ranking()).half_life_years).costs
        tables, found, draws = decide.decide(
            fit, priced, self.horizon, self.scenario, self.basis, pipes.options
        )
        outcome = Outcome(
            name="costs",
            subject="breaks",
            accounts=pipes.inputs.current_accounts,
            tables=tables,
            checks=found,
            chapter=partial(_of_costs, fit, costs),
            currency=costs.currency,
        )
        return outcome, draws


def _of_breaks(fit: NetworkFit, together: Together) -> Chapter:
    return break_report.chapter(fit, together.tables, leads="plan" not in together.outcomes)


def _of_costs(fit: NetworkFit, costs: Costs, together: Together) -> Chapter:
    return cost_report.chapter(
        fit, together.outcomes["costs"].tables, costs, "plan" in together.outcomes
    )
