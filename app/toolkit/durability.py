"""Cast iron: from tests of the iron to each link's durability."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path

from pipefit.analyses import durability
from pipefit.analyses.durability import Durability
from pipefit.analyses.outcome import Outcome
from pipefit.analyses.reuse import Fitter
from pipefit.datasets.settings import Data, paths_in, validated
from pipefit.fitting.job import Job
from pipefit.fitting.options import Method
from pipefit.reports import durability as report
from pipefit.toolkit.answer import Answer, with_index_of
from pipefit.toolkit.estimator import options_of
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.shapes import Names, Priors
from pipefit.toolkit.wording import for_arguments


class DurabilityFit(Fit, analyses=["base_rank", "pit_depth", "pit_growth", "fatigue"]):
    """What `fit_durability` returns. `parts` has each of its fits.

    Examples:
        >>> import pipefit
        >>> links = pipefit.datasets.load("simulated-links").head(3)
        >>> fit_durability().assess(links).table.id.tolist()
        ['CI-1', 'CI-2', 'CI-3']
    """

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
        keys = {name: value for name, value in locals().items() if name in Durability.model_fields}
        with for_arguments():
            section = validated(Durability, links, **keys)
            asked = durability.with_links(self._read, section)
            outcome, draws = durability.assess(asked, self._family, self._work.options)
        ranked, outcome.inputs = outcome.tables["durability"], list(paths_in(section))
        outcome.tables["durability"] = ranked.reset_index(drop=True)
        table, figure = with_index_of(links, ranked, ranked.index), partial(report.figure, ranked)
        return Answer(table=table, fit=self, _outcome=outcome, _draws=draws, _figure=figure)

    @cached_property
    def _read(self) -> durability.Inputs:
        return self._inputs or durability.read(
            Durability(fit=list(self._family.values())), self.interval
        )

    def _jobs(self) -> list[Job]:
        return durability.jobs(self._read)

    @cached_property
    def _outcome(self) -> Outcome:
        return durability.of_fits(self._read, self._family, self._work.options)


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
    keys = {name: value for name, value in locals().items() if name in Durability.model_fields}
    with for_arguments():
        options = options_of(method, interval, seed, draws, check, both_methods)
        section = validated(
            Durability, **keys, pits_file=pits, fatigue_file=fatigue, history_file=history
        )
        read = durability.read(section, interval)
        return DurabilityFit._made(durability.jobs(read), read, Fitter(options))
