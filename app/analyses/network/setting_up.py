"""From a study's keys and its files to the model and the records that are fitted."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pipefit.analyses import saved
from pipefit.analyses.network import other_pipes
from pipefit.analyses.network.sections import Breaks, Sections
from pipefit.datasets.breaks import attributes, consequences
from pipefit.datasets.breaks.files import BreakFiles
from pipefit.datasets.breaks.records import PipeRecords, Relaid
from pipefit.datasets.errors import InputError
from pipefit.fitting.breaks import stated
from pipefit.fitting.breaks.arrays import neighbourhoods
from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.spec import BreakKeys, BreakSpec
from pipefit.fitting.breaks.terms.catalogue import Terms
from pipefit.fitting.breaks.terms.term import Term


def model_of(
    study: Sections, files: BreakFiles, terms: Terms, earlier: NetworkFit | None
) -> BreakSpec:
    """What the study leaves unstated is as in its saved fit, or else as the records allow."""
    section, by_pipe = study.breaks or Breaks(), files.events is not None
    if section.follow_ups and not by_pipe:
        raise InputError("[breaks] `follow_ups` needs a break log and a [pipes] inventory.")
    is_fitted = by_pipe and not {"n0", "a1"} <= set(section.given)
    is_the_papers = not (section.vintage or section.pipe_effects)
    usual = BreakSpec(
        ageing="flexible" if is_fitted and not is_the_papers else "exponential",
        follow_ups=is_fitted and files.is_dated and section.pipe_effects,
    )
    usual = earlier.details.model if earlier else usual
    keys = {name: getattr(section, name) for name in BreakKeys.model_fields}
    keys["priors"] = _borrowed(section, terms) | section.priors
    keys["ageing"] = section.ageing or usual.ageing
    keys["follow_ups"] = usual.follow_ups if section.follow_ups is None else section.follow_ups
    # With `pipe_effects`, every column that is read is fitted, so only other forms need saying.
    is_all_said = not section.pipe_effects and (earlier is None or bool(usual.attributes))
    keys["attributes"] = {n: f for n, f in study.attributes.items() if f != "auto" or is_all_said}
    return usual.model_copy(update=keys)


def pipe_records(
    files: BreakFiles, study: Sections, model: BreakSpec, own_terms: Sequence[Term]
) -> PipeRecords | None:
    stock, logs = files.inventory, (files.events, files.earlier_events, files.unmatched)
    if stock is None or files.events is None:
        return None
    unused = [] if model.follow_ups else ["time", "date"]
    events, earlier, unmatched = (
        log.drop(columns=unused, errors="ignore") for log in logs if log is not None
    )
    section, wish = study.breaks or Breaks(), study.of_pipes
    weights = consequences.weights(stock, wish.consequence, study.unknown_consequences)
    named = wish.attributes, wish.neighbourhood, weights
    own = attributes.read(stock, section.group_by, *named, section.rank_pipes)
    relaid = Relaid(stock.earlier_pipes, earlier) if len(stock.earlier_pipes) else None
    pipes = PipeRecords(
        other_pipes.with_columns_of(own_terms, own, stock), events, unmatched, relaid
    )
    if section.neighbourhood_m:
        return neighbourhoods.as_squares(pipes, stock, section.neighbourhood_m)
    if not wish.neighbourhood and section.pipe_effects:
        return neighbourhoods.derived(pipes, stock, np.unique(files.records.yearly.year))
    return pipes


def _borrowed(section: Breaks, terms: Terms) -> dict[str, tuple[float, float]]:
    if section.prior_fit is None:
        return {}
    if isinstance(section.prior_fit, str):
        return stated.published(terms)
    return stated.priors_from(saved_fit(section.prior_fit), section.prior_group, terms)


def saved_fit(source: NetworkFit | Path, interval: float | None = None) -> NetworkFit:
    return saved.fits("breaks", [source], ["breaks"], interval)["breaks"]
