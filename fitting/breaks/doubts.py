"""What a group's records cannot determine, in words."""

from pipefit.datasets.errors import listing
from pipefit.fitting.breaks.problem import LEAST_LOG_CV, NAMES
from pipefit.fitting.breaks.spec import BreakSpec
from pipefit.fitting.core import checks
from pipefit.fitting.core.checks import Check
from pipefit.fitting.core.options import Options
from pipefit.fitting.core.problem import Estimate

_UNPROTECTED_YEARS = 3
_UNDETERMINED = {
    "a1": "the ageing rate (a1)",
    "a2": "the effect of hotspot anodes (a2)",
    "k": "the crowding of anodes (k), which is usual and matters little",
    "a_prime": "the fall after a retrofit (a′)",
    "a_double_prime": "ageing after a retrofit's transition (a″), as too few years follow it",
    "t_tr": "the length of a retrofit's transition (t_tr)",
}


def of_group(
    model: BreakSpec,
    group: str,
    estimate: Estimate,
    unstated: list[str],
    thin: bool,
    borrowed: bool,
    options: Options,
) -> list[Check]:
    problem, found = estimate.problem, []

    def add(check: str, message: str, verdict: checks.Verdict = "warn") -> None:
        found.append(Check("breaks", group, check, verdict, message))

    breaks = problem.data["breaks"]
    if thin:
        return [checks.few_records("breaks", group, borrowed, options.method)]
    if estimate.theta[NAMES.index("year_cv")] < LEAST_LOG_CV + 0.5:
        add(
            "poisson_fallback",
            "The counts scatter no more than chance alone would make them, so this is the Poisson "
            "fit. Check that they are raw counts, not averages.",
        )
    fitted = problem.free_names
    for name in estimate.undetermined:
        if name in _UNDETERMINED or name in model.covariates:
            what = _UNDETERMINED.get(name, f"the effect of {name}")
            add(
                f"determined_{name}",
                f"The records cannot determine {what}. Forecasts lean on its prior range.",
                "pass" if name == "k" else "warn",
            )
    if assumed := [name for name in unstated if name not in fitted]:
        add(
            "assumed_protection",
            f"No protected year is on record yet, so the forecast takes {listing(assumed)} from "
            'the default priors. State your own, or set prior_fit = "published".',
        )
    unused = [
        n for n in model.priors if n in (*fitted, "n0", "rate") and n not in estimate.undetermined
    ]
    if unused and options.method == "ml":
        add("unused_priors", f"Maximum likelihood ignores the priors on {listing(unused)}.")
    if "a2" in fitted:
        density = problem.data["density"] + problem.data["unrecorded_density"]
        if (unprotected := int((density == 0).sum())) < _UNPROTECTED_YEARS:
            add(
                "separation",
                f"Ageing and hotspot protection are poorly separated: only {unprotected} of the "
                f"{len(breaks)} fitted years had no active anodes. Neither a1 nor a2, nor the "
                "benefit of the programme, should be relied on alone. Add older records, or "
                "take a prior from another utility.",
            )
    if "unrecorded_anodes" in fitted:
        add(
            "unrecorded_anodes",
            "The programme ran in years with no records. Their anodes were estimated from the "
            "model, and the ranges allow for that.",
            "pass",
        )
    return found
