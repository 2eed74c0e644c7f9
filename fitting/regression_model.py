"""A regression with its priors, and both estimators for it: any model but the network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from pipefit.datasets.errors import listing
from pipefit.fitting.inference import importance, laplace
from pipefit.fitting.inference.hierarchy import Draws, Effect, Hierarchy
from pipefit.fitting.inference.maximum import NoEstimateError, Problem, maximise, profile_limits
from pipefit.fitting.inference.nuts import sampling
from pipefit.fitting.inference.priors import Prior
from pipefit.fitting.inference.regression import InHierarchy, Regression
from pipefit.fitting.inference.variables import WrapData
from pipefit.fitting.inference.warp import Warp
from pipefit.fitting.options import Options
from pipefit.fitting.results import arviz_groups, checks, prior_sensitivity
from pipefit.fitting.results.checks import Check
from pipefit.fitting.results.fit import GroupFit, as_dataset
from pipefit.fitting.summary import thinned


class Unknown(NamedTuple):
    """The location, the ln spread or a slope."""

    variable: str
    prior: Prior
    usual_sd: float
    """Of a vague prior, against which the records are judged to determine it or not."""
    between: Prior | None = None
    """The prior on its standard deviation between groups, if it is pooled."""


@dataclass(frozen=True)
class RegressionDraws:
    draws: np.ndarray
    """(chain, draw, theta)"""
    point: np.ndarray | None = None
    """Under maximum likelihood."""
    limits: dict[int, tuple[float, float]] = field(default_factory=dict)
    """Profile-likelihood intervals, by place in theta. They may be open-ended."""
    resampled: importance.Resampled | None = None
    sampled: Draws | None = None

    def checks(self, analysis: str, group: str) -> list[Check]:
        if self.sampled:
            return checks.sampler(analysis, group, self.sampled.diagnostics)
        return checks.importance_sampling(analysis, group, self.resampled)


@dataclass(frozen=True)
class RegressionModel:
    regression: Regression
    location: Unknown
    spread: Unknown | None
    slopes: Sequence[Unknown]
    start: tuple[float, float]
    """A location and a ln spread from which to search."""
    groups: Sequence[str] = ()
    """Empty where the model has no groups at all."""

    @cached_property
    def problem(self) -> Problem:
        """With no pooling, and no prior kept."""
        none = Unknown("", Prior(0, 0), 1.0)
        count = self.regression.groups
        terms = [*[self.location] * count, *[self.spread or none] * count, *self.slopes]
        mean, sd = np.transpose([term.prior.normal for term in terms])
        free = np.array([not term.prior.fixed for term in terms])
        start = np.r_[np.repeat(self.start, count), np.zeros(len(self.slopes))]
        usual = np.array([term.usual_sd for term in terms])
        start[~free] = mean[~free]
        return Problem(self.regression, start, free, mean, sd, usual)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        effects, scales, dims = [], {}, ("group",) if self.groups else ()
        for name, prior, _, between in filter(None, (self.location, self.spread)):
            if between is None:
                effects.append(Effect.under(name, dims, prior))
                continue
            scales[f"{name}_between"] = between
            effects.append(Effect.under(f"{name}_mean", (), prior))
            effects.append(Effect(name, dims, f"{name}_between", parents=(f"{name}_mean",)))
        effects += [Effect.under(term.variable, (), term.prior) for term in self.slopes]
        return Hierarchy(effects, scales, {"group": list(self.groups)} if self.groups else {})

    @cached_property
    def _likelihood(self) -> InHierarchy:
        spread = self.spread.variable if self.spread else None
        names = [self.location.variable, spread, *(term.variable for term in self.slopes)]
        return InHierarchy(self.regression, self.hierarchy, names)

    def thetas(self, draws: Draws) -> np.ndarray:
        """(chain, draw, theta)"""
        theta = self._likelihood.theta(draws.values(self.hierarchy))
        theta = np.where(self.problem.free, theta, self.problem.start)
        return theta.reshape(draws.chains, -1, theta.shape[-1])

    def from_priors(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.thetas(self.hierarchy.draw_priors(rng, count))

    def by_likelihood(
        self,
        rng: np.random.Generator,
        options: Options,
        keep: np.ndarray | bool = False,
        form: importance.Form | None = None,
    ) -> RegressionDraws:
        """With no pooling. Priors bound the draws where `keep` says, or where the data cannot."""
        top, slopes = maximise(self.problem), self._is_slope
        if self.regression.location_scale and top.runaway.any() and not top.runaway[slopes].any():
            raise NoEstimateError("the likelihood keeps rising towards an absurd extreme")
        kept = (keep | top.undetermined) & self.problem.free
        held = maximise(self.problem.keeping(kept)) if kept.any() else top
        z = float(ndtri(0.5 + options.interval / 2))
        profiled = kept & (slopes | (not self.regression.location_scale))
        limits = {int(i): profile_limits(top, held, int(i), z) for i in np.flatnonzero(profiled)}
        drawn = importance.draw(held, rng, options.draws, form or importance.Form())
        point = held.theta if top.runaway[slopes].any() else top.theta
        return RegressionDraws(drawn.draws[None], point, limits, drawn)

    def by_laplace(self, rng: np.random.Generator, options: Options) -> RegressionDraws:
        """With every prior and the pooling, for records too thin for maximum likelihood."""
        mode = self._mode()
        point = self.thetas(Draws(mode.coefficients[None], mode.ln_scales[None]))[0, 0]
        if mode.hierarchy.scales:
            return RegressionDraws(self.thetas(laplace.draw(mode, rng, options.draws)), point)
        top = maximise(replace(self.problem.keeping(), start=point))
        drawn = importance.draw(top, rng, options.draws)
        return RegressionDraws(drawn.draws[None], top.theta, resampled=drawn)

    def by_nuts(
        self, build: Callable[[WrapData], Any], options: Options, *labels: object
    ) -> RegressionDraws:
        mode, warp = self._mode(), None
        if self.regression.location_scale and self.spread and not self.spread.prior.fixed:
            root = mode.normal.colour(np.eye(len(mode.coefficients)))
            to_theta = self._likelihood.theta(mode.hierarchy.values(np.eye(len(root)))).T
            # With no bases, each value of a hierarchy has the place of its own coefficient.
            parts = mode.coefficients, root.T @ root, mode.precision, to_theta
            warp = Warp.of(self.regression, *parts, self._likelihood.places)
        sampled = sampling.sample(sampling.Target(build, mode, warp=warp), options, *labels)
        return RegressionDraws(self.thetas(sampled), sampled=sampled)

    def _mode(self) -> laplace.Mode:
        start: dict[str, Any] = {term.variable: 0.0 for term in self.slopes if not term.prior.fixed}
        for term, value in zip((self.location, self.spread), self.start, strict=True):
            if term and not term.prior.fixed:
                start[term.variable + "_mean" * bool(term.between)] = value
        return laplace.find_mode(self.hierarchy, self._likelihood, start)

    @property
    def _is_slope(self) -> np.ndarray:
        return np.arange(len(self.problem.free)) >= self.regression.slopes.start

    def doubts(
        self, analysis: str, names: Sequence[str], keep: np.ndarray | bool = False
    ) -> list[Check]:
        """Name the covariates that separate the records, and those of which they say little."""
        if not self.slopes:
            return []
        try:
            top, findings = maximise(self.problem.keeping(keep)), []
        except NoEstimateError:
            return []
        runaway, loose = (flags[self._is_slope] for flags in (top.runaway, top.undetermined))
        if runaway.any():
            message = (
                f"The records cannot determine the effect of {listing(np.array(names)[runaway])}: "
                "it has no finite estimate. Either it separates the rows with no failure from "
                "the rest, or other covariates repeat it. The figures lean on its prior."
            )
            findings.append(Check(analysis, "all", "determined", "warn", message))
        if (loose & ~runaway).any():
            what = listing(np.array(names)[loose & ~runaway])
            message = f"The records cannot determine the effect of {what}; the prior dominates."
            findings.append(Check(analysis, "all", "determined", "warn", message))
        return findings

    def prior_influence(
        self, estimate: RegressionDraws, terms: Mapping[str, tuple[Unknown | None, int]]
    ) -> tuple[list[tuple], np.ndarray]:
        """Rows of the priors table, and each draw's log prior, for terms at places in theta."""
        assert estimate.sampled is not None
        rows, log_prior = [], np.zeros(estimate.draws.shape[:2])
        for name, (term, place) in terms.items():
            if term is None or term.prior.fixed:
                continue
            assumed = values = estimate.draws[..., place]
            rows.append(prior_sensitivity.movement(name, term.prior, values, term.between))
            if term.between:  # What other groups contribute is data, not assumption.
                common = self.hierarchy.places[f"{term.variable}_mean"]
                assumed = estimate.sampled.coefficients[:, common].reshape(values.shape)
            log_prior -= 0.5 * term.prior.score(assumed) ** 2
        return rows, log_prior

    def for_arviz(
        self,
        estimate: RegressionDraws,
        name: str,
        observed: np.ndarray,
        simulate: Callable[[np.ndarray, np.random.Generator], np.ndarray],
        named: Callable[[np.ndarray], dict[str, np.ndarray]],
        seed: int,
    ) -> arviz_groups.Groups:
        """For a model with no groups. `simulate` gives records, and `named` parameters."""
        rng, shape = Options(seed=seed).rng("predictive"), estimate.draws.shape[:2]
        theta, rows = estimate.draws.reshape(-1, estimate.draws.shape[-1]), self.regression
        shown = thinned(len(observed), arviz_groups.MOST_OBSERVATIONS)
        groups = {
            "log_likelihood": arviz_groups.log_likelihood(
                name, lambda some: rows.pointwise(theta[some]), rows.weight, shape
            ),
            "observed_data": arviz_groups.observed(name, observed[shown]),
            "posterior_predictive": arviz_groups.replicates(
                name, lambda some: simulate(theta[some], rng)[:, shown], shape, len(observed)
            ),
            "prior": as_dataset(
                {"all": GroupFit(named(self.from_priors(rng, arviz_groups.PRIOR_DRAWS)))}
            ),
        }
        return groups | ({"sample_stats": estimate.sampled.statistics} if estimate.sampled else {})
