"""A distribution in PyMC. `likelihood.py` has its formula, and `design.py` its priors."""

from typing import Any

import numpy as np

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import simulate
from pipefit.fitting.censored.design import Design
from pipefit.fitting.inference import namespaces, toolchain
from pipefit.fitting.inference.variables import Variables


def build(design: Design) -> Any:
    """The `pm.Model`. A row's limits are part of its likelihood, and `value` is what it shows."""
    pm = toolchain.pymc()
    import pytensor.tensor as pt

    family, simple, xp = design.family, design.model, namespaces.symbolic()
    likelihood, regression = design.likelihood, simple.regression
    weight, group = regression.weight, regression.group

    def log_likelihood(_: Any, location: Any, ln_spread: Any) -> Any:
        total = pt.zeros_like(location)
        for rows, term in likelihood.terms(location, ln_spread, xp, lambda v, rows: v[rows]):
            total = total[rows].inc(term)
        return weight * total

    def replicated(location: Any, ln_spread: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        """Censored, truncated and rounded as the records are."""
        rows = np.broadcast_to([location, np.exp(ln_spread)], (2, len(weight)))
        at, detection = (rows[:1], rows[1:]), design.task.detection
        return Sample.showing(*simulate.replicates(design.sample, family, detection, at, rng))[0]

    coords = {**simple.hierarchy.coords, "row": design.sample.place}
    with pm.Model(coords=coords, model=None) as model:
        p = Variables(simple.hierarchy)
        for effect in simple.hierarchy.effects:
            p.declare(effect)
        location, quoted = p["location"][group], p["location"]
        offsets = design.baseline - design.centre
        for term, x, offset in zip(simple.coefficients, regression.x.T, offsets, strict=True):
            location = location + p[term.variable] * x
            quoted = quoted + p[term.variable] * offset
        ln_spread = p.get("ln_spread", pt.zeros_like(quoted))
        for name, value in family.parameters(quoted, pt.exp(ln_spread), xp).items():
            pm.Deterministic(name, value, dims="group")
        pm.CustomDist(
            "value",
            location,
            ln_spread[group],
            logp=log_likelihood,
            random=replicated,
            observed=design.sample.shown,
            dims="row",
        )
    return model
