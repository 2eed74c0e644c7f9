"""The fit of the network with all its checks. Backtests forecast, so it lives above both layers."""

from dataclasses import replace
from functools import partial
from typing import Any

from pipefit.analyses import provisional
from pipefit.analyses.network import backtest
from pipefit.fitting.breaks import estimate, predictive, pymc_model, result
from pipefit.fitting.breaks.checks import (
    ageing,
    fitted_values,
    goodness,
    interventions,
    relaying,
    rivals,
)
from pipefit.fitting.breaks.estimate import NetworkAtMode, NetworkDraws
from pipefit.fitting.breaks.examined import ExaminedBreaks
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.setup import Setup
from pipefit.fitting.breaks.sources import Sources
from pipefit.fitting.job import Job
from pipefit.fitting.options import Options
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import beside_other_method, with_checks


class NetworkEstimates:
    """A utility's records, with each estimate of them made when it is first wanted."""

    def __init__(self, setup: Setup, sources: Sources | None, seed: int | None = None) -> None:
        """Stated values with no records have no `sources`.

        With a saved fit's `seed`, the removed pipes are imputed as they were for that fit.
        """
        self._sources, self._seed = sources, seed
        self.stands_in = {"n0", "a1"} <= set(setup.given)
        """Stated values take the fit's place, though a list of pipes still needs one."""
        self.setup = replace(setup, given={}) if self.stands_in else setup
        self._at_mode: NetworkAtMode | None = None
        self._estimates: dict[str, NetworkDraws] = {}

    def at_mode(self, options: Options) -> NetworkAtMode:
        options = options if self._seed is None else replace(options, seed=self._seed)
        self._at_mode = self._at_mode or estimate.prepare(self.setup, options)
        return self._at_mode

    def draws(self, options: Options) -> NetworkDraws:
        if options.method not in self._estimates:
            for _ in options.track("Fitting breaks", [None]):
                self._estimates[options.method] = estimate.estimate(self.at_mode(options), options)
        return self._estimates[options.method]

    def examined(self, fit: NetworkFit, options: Options) -> ExaminedBreaks | None:
        """A fit that was saved or reused has only some of its draws of single pipes."""
        if self._sources is None:
            return None
        if fit.method in self._estimates or fit.details.coefficients is None:
            found = self.draws(replace(options, method="ml" if fit.method == "ml" else "bayes"))
        else:
            found = estimate.recalled(self.at_mode(options), fit.details)
        return ExaminedBreaks(found, fit, self._sources, options.quiet())

    def job(self, backtested: bool, doubts: list[Check]) -> Job:
        """The files' `doubts` go into the fit, so that whatever is built on it inherits them."""

        def fit(options: Options) -> NetworkFit:
            return with_checks(self._fit(backtested and not options.own_draws, options), doubts)

        def graph(options: Options) -> Any:
            return pymc_model.build(self.at_mode(options).model)

        def in_brief(options: Options) -> str:
            return provisional.of_breaks(estimate.estimate(self.at_mode(options), options), options)

        rests_on = self.setup, backtested, doubts, *self.setup.term_records
        return Job(
            "breaks", rests_on, fit, graph, partial(predictive.from_priors, self.setup), in_brief
        )

    def _fit(self, backtested: bool, options: Options) -> NetworkFit:
        assert self._sources is not None
        fitted = self.draws(options)
        setup, fit = self.setup, result.as_fit(fitted, options)
        found, tables = list[Check](), fitted_values.tables(fitted, fit, options)
        for findings, more in (
            goodness.diagnose(fitted, fit, self._sources, options),
            ageing.diagnose(fitted, fit),
            interventions.diagnose(fitted, fit),
            relaying.diagnose(fitted),
        ):
            found, tables = found + findings, tables | more
        for _ in options.track("Comparing models", [None] * options.compare):
            table, verdicts = rivals.compare(self.at_mode(options), fit.details.thin, options)
            tables |= {"comparison": table} if verdicts else {}
            found += verdicts
        if backtested and (folds := backtest.folds(setup, options)):
            tables["backtest"] = backtest.scores(backtest.rows_of(folds))
            found.append(backtest.verdict(tables["backtest"], setup.model.drift, options.interval))
        fit = with_checks(fit, found, **tables).with_details(is_diagnosed=options.check)
        return beside_other_method(fit, lambda o: result.as_fit(self.draws(o), o), options)
