"""`BreakFit`: a fit of main breaks, and the questions that it answers."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Literal

import pandas as pd

from pipefit.analyses.network import backtest, inputs, plan, plan_request, ranking
from pipefit.analyses.network.forecasting import Forecasting
from pipefit.analyses.network.in_service import InService
from pipefit.analyses.network.sections import Breaks, Sections
from pipefit.analyses.outcome import Outcome
from pipefit.datasets import arguments, limits
from pipefit.datasets.errors import InputError
from pipefit.datasets.settings import Data, Word, paths_in, validated
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.diagnostics.examined import Examined
from pipefit.forecasts.breaks.ranking import Ranking
from pipefit.forecasts.costs import Costs
from pipefit.forecasts.plan.spec import Plan
from pipefit.reports import breaks as break_report
from pipefit.reports import costs as cost_report
from pipefit.reports import fits
from pipefit.reports import ranking as ranking_report
from pipefit.reports.content import Figure
from pipefit.toolkit import shapes
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Amount, Prices, Scenario
from pipefit.toolkit.wording import for_arguments


class BreakFit(Fit, analyses=["breaks"]):
    """What `fit_breaks` returns. All its answers are summaries of the same simulated futures.

    Examples:
        >>> import pipefit
        >>> fit = pipefit.fit_breaks(given={"n0": 0.1, "a1": 0.03}, installed=1960, length_km=50)
        >>> fit.life_cycle_cost(repair=5000, replacement_per_km=300_000).table.strategy.tolist()
        ['none']
    """

    def forecast(self, years: int | None = None, *, scenario: Scenario | None = None) -> Answer:
        """The breaks to come on today's pipes, if none is replaced.

        Args:
            years: After the records. By default, the fit's `horizon`.
            scenario: A value, or one a year, for any covariate. By default, the fit's.

        Returns:
            forecast.csv, with draws of `breaks` and `expected` by group and year.
        """
        with for_arguments():
            ahead = self._ahead(years, scenario)
            return Answer(
                table=ahead.outcome.tables["forecast"],
                fit=self,
                _outcome=ahead.outcome,
                _draws=ahead.draws,
            )

    def life_cycle_cost(
        self,
        *,
        repair: Amount,
        replacement_per_km: Amount,
        outage: Amount | None = None,
        discount_rate: Amount = 0.03,
        from_year: int | Literal["installation"] | None = None,
        horizon: int = 150,
        currency: str = "$",
        later_cycles: shapes.LaterCycles | None = None,
        hotspot: shapes.HotspotCosts | None = None,
        retrofit: shapes.RetrofitCosts | None = None,
        lining: shapes.LiningCosts | None = None,
        groups: Mapping[str, Mapping[str, Amount]] | None = None,
        by: Mapping[str, Mapping[str, Mapping[Any, float]]] | None = None,
        columns: Mapping[str, str] | None = None,
        price_year: int | None = None,
        inflation: float = 0.0,
        escalation: float | Mapping[str, float] | None = None,
    ) -> Answer:
        """Each group's cost per km and year of replacement, with and without protection.

        The arguments are the keys of a study's `[costs]`. A pair is a 90% range.

        Returns:
            strategies.csv, with draws of the recommended strategy's `cost` and `replace_year`.
        """
        prices = {name: value for name, value in locals().items() if name in Costs.model_fields}
        with for_arguments():
            costs = validated(Costs, **prices)
            ahead = self._dated_by(costs)._ahead()
            outcome, draws = ahead.costs(costs)
        table = outcome.tables.get("strategies", pd.DataFrame())
        figure = partial(cost_report.figure, outcome.tables, costs.currency)
        return Answer(
            table=table,
            fit=self,
            _outcome=outcome,
            _implied=[ahead.outcome],
            _draws=draws,
            _figure=figure,
        )

    def rank_pipes(
        self,
        years: int | None = None,
        *,
        costs: Prices | None = None,
        consequence: str | None = None,
        half_life_years: float = 12.0,
        shortest_job_m: float = 25.0,
        yearly_budget: float | None = None,
        yearly_length_km: float | None = None,
        programme_years: int = 5,
        unknown: Sequence[Word] = (),
    ) -> Answer:
        """Each pipe's chance of a break and its priority for renewal, tested on held-out years.

        Args:
            years: Over which breaks are counted. By default, the fit's `horizon`.
            costs: To rank by money saved.
            unknown: Placeholders in `consequence`. The other arguments are `[ranking]`'s keys.

        Returns:
            pipes.csv, with draws of each pipe's `expected_breaks`.
        """
        keys = {name: value for name, value in locals().items() if name in Ranking.model_fields}
        with for_arguments():
            ahead, prices = self._ahead(years), None if costs is None else as_costs(costs)
            outcome, each_pipe, rows = ranking.run(
                ahead, validated(Ranking, **keys), prices, unknown
            )
        source, table = self._read.keys.pipes, outcome.tables["pipes"]
        return Answer(
            table=with_index_of(source.file if source else None, table, rows),
            fit=self,
            _outcome=outcome,
            _implied=[ahead.outcome],
            _draws=each_pipe.labelled_draws,
            _figure=partial(ranking_report.concentration, table),
        )

    def plan(
        self,
        costs: Prices,
        *,
        start: int | None = None,
        years: int = 30,
        target: shapes.Target | None = None,
        scenarios: Sequence[shapes.PlanScenario] | None = None,
        jobs: shapes.Jobs | None = None,
        committed: Sequence[shapes.Work] | Data | None = None,
        road_works: Sequence[shapes.RoadWork] | shapes.RoadWorksFile | Data | None = None,
        risk: shapes.Risk | None = None,
        include: Sequence[str | int] | None = None,
        exclude: Sequence[str | int] | None = None,
        force_above: Mapping[str, float] | None = None,
        assessments: Sequence[Answer] = (),
        futures: int = 400,
        consequence: str | None = None,
        half_life_years: float = 12.0,
        shortest_job_m: float = 25.0,
    ) -> Answer:
        """One recommended plan: its budget, the need behind it, its jobs and when to look again.

        Args:
            costs: The prices.
            risk: The keys of `[risk]`, to grade the pipes and add them up by any column.
            assessments: Of asbestos cement or cast iron, for `force_above`. The other arguments
                are the keys of `[plan]`, and the last three those of `[ranking]`.

        Returns:
            plan.csv, with draws of `breaks`, `underlying` breaks, `cost`, `works` and `renewed_km`
            by scenario and year.
        """
        stated = dict(locals())
        with for_arguments():
            spec = validated(Plan, **{n: v for n, v in stated.items() if n in Plan.model_fields})
            order = validated(
                Ranking, **{n: v for n, v in stated.items() if n in Ranking.model_fields}
            )
            grading = validated(Sections, risk=risk).risk
            request = plan_request.read(spec, as_costs(costs), order, grading, self._read)
            ahead = self._ahead()
            if not (
                isinstance(assessments, Sequence)
                and all(isinstance(a, Answer) for a in assessments)
            ):
                raise InputError(
                    "`assessments` is a list of answers, as from `failure_probability`."
                )
            assessed = {name: table for each in assessments for name, table in each.tables.items()}
            outcome, draws = plan.run(ahead, request, assessed)
        return Answer(
            table=outcome.tables["plan"],
            fit=self,
            _outcome=outcome,
            _implied=[ahead.outcome],
            _draws=draws,
        )

    def backtest(self) -> Answer:
        """Forecasts of one to five years from earlier years alone, scored on what came.

        It is the test of a forecast. Leave-one-out scores judge only the recorded years.

        Returns:
            backtest.csv, with draws of the total `breaks` by origin and years ahead.
        """
        with for_arguments():
            estimates = self._read.estimates
            outcome, rows, draws = backtest.run(
                self._current, estimates.setup if estimates else None, self._work.options
            )
        figure = partial(break_report.backtested, rows, self.details.model.drift)
        return Answer(
            table=outcome.tables["backtest"],
            fit=self,
            _outcome=outcome,
            _draws=draws,
            _figure=figure,
        )

    @cached_property
    def _read(self) -> inputs.Inputs:
        return self._inputs or inputs.Inputs.of_saved(self._current)

    @cached_property
    def _current(self) -> NetworkFit:
        return self._family[self.analysis]

    @cached_property
    def _in_service(self) -> InService:
        return InService(self._current, self._read, self._work)

    @cached_property
    def _forecasts(self) -> dict[str, Forecasting]:
        return {}

    def _ahead(self, years: int | None = None, scenario: Scenario | None = None) -> Forecasting:
        usual = self._read.section
        if years is not None and not (
            arguments.is_whole(years) and 1 <= years <= limits.FORECAST_YEARS
        ):
            raise InputError(
                f"`years` is how many to forecast, 1 to {limits.FORECAST_YEARS}, not {years!r}."
            )
        weather = (
            usual.scenario if scenario is None else validated(Breaks, scenario=scenario).scenario
        )
        asked = {"horizon": years, "scenario": scenario}
        unstated = tuple(key for key in self._read.unknown_keys if asked[key] is None)
        ahead = Forecasting(self._in_service, years or usual.horizon, weather, unstated)
        return self._forecasts.setdefault(repr((ahead.horizon, weather, unstated)), ahead)

    def _dated_by(self, costs: Costs) -> "BreakFit":
        """Stated values follow no records, so the forecast behind their costs starts with them."""
        dated = inputs.starting_with(self._read, costs)
        return BreakFit._made(inputs.jobs(dated), dated, self._work) if dated else self

    def _examine(self) -> Examined | None:
        estimates = self._read.estimates
        return estimates.examined(self._current, self._work.options) if estimates else None

    @cached_property
    def _outcome(self) -> Outcome:
        read = self._read
        return Outcome(
            name="breaks",
            subject="breaks",
            fits=[self._current],
            accounts=read.accounts,
            inputs=list(paths_in(read.keys)),
            tables={} if read.matches is None else {"matches": read.matches},
        )

    @property
    def _to_save(self) -> Sequence[NetworkFit]:
        return list(self._family.values())

    @property
    def _implied(self) -> list[Outcome]:
        return [self.forecast()._outcome]

    def _group(self, group: object) -> str:
        return super()._group(
            next(iter(break_report.main_groups(self)), None) if group is None else group
        )

    def _figure(self, group: str) -> Figure:
        return (
            break_report.fitted(self, group)
            if len(self.details.fitted)
            else fits.figure(self, group)
        )


def as_costs(costs: object) -> Costs:
    if not (isinstance(costs, Mapping) and all(isinstance(key, str) for key in costs)):
        raise InputError(
            '`costs` is a dict of prices, such as {"repair": 5000, "replacement_per_km": 300_000}.'
        )
    return validated(Costs, **costs)
