"""`fit_durability`, and the `DurabilityFit` that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from pipefit.datasets.settings import Data, validated
from pipefit.fitting.options import Method
from pipefit.reports import durability as report
from pipefit.toolkit import reuse
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.calls import public_call
from pipefit.toolkit.durability import assessment, reading
from pipefit.toolkit.durability.reading import Durability
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Names, Priors


class DurabilityFit(Fit, analyses=reading.ANALYSES, subject="durability"):
    """What `fit_durability` returns. `parts` has each of its fits.

    Examples:
        >>> import pipefit
        >>> links = pipefit.datasets.load("simulated-links").head(3)
        >>> fit_durability().assess(links).table.id.tolist()
        ['CI-1', 'CI-2', 'CI-3']
    """

    @public_call()
    def assess(
        self,
        links: Data,
        *,
        years_ahead: Sequence[int] = (10, 20, 30),
        scatter: Mapping[str, float] | None = None,
        refer_up_to_rank: int = 3,
        vocabulary_file: str | Path | None = None,
    ) -> Answer:
        """Screen each link in words, and find its chance of being liable to fail.

        Args:
            links: A path, a frame or a `Source`. The rest are the keys of `[durability]`.

        Returns:
            durability.csv, with draws of each link's ratios `d1`, `d2` and `d`.
        """
        settings = validated(
            Durability,
            links,
            years_ahead=years_ahead,
            scatter=scatter,
            refer_up_to_rank=refer_up_to_rank,
            vocabulary_file=vocabulary_file,
        )
        return assessment.assess(self, settings)

    def _described(self, overview: Answer) -> Answer:
        chapter = partial(report.chapter, self._family, years_ahead=[])
        return replace(overview, _chapter=chapter) if self._family else overview


@public_call()
def fit_durability(
    *,
    pits: Data | None = None,
    fatigue: Data | None = None,
    history: Data | None = None,
    factors: Names | None = None,
    pit_sample_m: float = 0.15,
    wall_mm: float | None = None,
    method: Method = "bayes",
    priors: Priors | None = None,
    draws: int = 4000,
    seed: int = 0,
    interval: float = 0.9,
    check: bool = True,
    both_methods: bool = False,
) -> DurabilityFit:
    """Fit a utility's own tests of cast iron. The paper's curves serve where there are none.

    Arguments that are not described here are the keys of a study's `[durability]`, or as for
    `fit_breaks`.

    Args:
        pits: The deepest pit on each sample: a path, a frame or a `Source`.
        fatigue: Each specimen's stress and cycles.
        history: Which links broke, with the `factors` that may explain it.
        priors: By a fit and its parameter, as in {"pit_growth.ln_years": (0.3, 0.8)}.

    Returns:
        A `DurabilityFit`, which assesses links.

    Examples:
        >>> import pipefit
        >>> list(fit_durability(pits=pipefit.datasets.load("simulated-pits"), method="ml").parts)
        ['pit_depth', 'pit_growth']
    """
    options = options_of(method, interval, seed, draws, check, both_methods)
    if isinstance(pits, reading.IronData):  # A study reads all its inputs before it fits any.
        data = pits
    else:
        settings = validated(
            Durability,
            pits_file=pits,
            fatigue_file=fatigue,
            history_file=history,
            factors=factors,
            pit_sample_m=pit_sample_m,
            wall_mm=wall_mm,
            priors=priors,
        )
        data = reading.read(settings, interval)
    fits = reuse.fit_each(data.jobs(), data.saved, options)
    return DurabilityFit._made([data.complete(f, options) for f in fits.values()], data, options)
