"""Checks, the Holm-Bonferroni correction for making many of them, and the one verdict on a fit.

adjusted p of the i-th least p/weight = max over j ≤ i of (pⱼ / weightⱼ)·Σ weights from j on
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Literal

import numpy as np
import pandas as pd

from pipefit.datasets.errors import listing
from pipefit.datasets.intake.account import Account
from pipefit.fitting.inference.importance import PARETO_K, Resampled
from pipefit.fitting.inference.nuts.chains import has_converged

Verdict = Literal["pass", "warn", "fail"]
SEVERITY = {"pass": 0, "warn": 1, "fail": 2}
FAIL_BELOW, WARN_BELOW = 0.04, 0.12
"""On p-values adjusted over all the tests of one fit."""
MATERIAL, _GRAVE = 0.15, 0.25
"""The weight of warnings that calls for caution, and of failure that makes the whole unreliable."""


@dataclass(frozen=True)
class Check:
    analysis: str
    group: str
    check: str
    verdict: Verdict
    message: str
    statistic: float = np.nan
    p_value: float = np.nan
    against: str = ""
    """The variable that was tested, if any."""
    effect: float = np.nan
    """How far the misfit could move the answer, as a share of it, where the test can tell."""


@dataclass(frozen=True)
class Test:
    """A significance test that awaits its verdict, with what to say either way."""

    group: str
    check: str
    statistic: float
    p_value: float
    good: str
    bad: str
    against: str = ""
    effect: float = np.nan
    matters: bool = True
    """False for a misfit that is too slight to move an answer, however sure the test is of it."""
    weight: float = 1.0
    """Its share of the allowance for false alarms, against the other tests' weights."""


def sharing(weight: float, tests: Sequence[Test]) -> list[Test]:
    """Tests of one kind split its weight, so that many columns do not blunt the other kinds."""
    return [replace(test, weight=weight / len(tests)) for test in tests]


def judge(analysis: str, tests: Sequence[Test]) -> list[Check]:
    """Holm's weighted correction keeps a fit's chance of any false alarm at the stated level."""
    weights = np.array([test.weight for test in tests])
    scaled = np.array([test.p_value for test in tests]) / weights
    order, adjusted = np.argsort(scaled), np.empty(len(tests))
    adjusted[order] = np.maximum.accumulate(scaled[order] * weights[order][::-1].cumsum()[::-1])
    checks = []
    for test, p in zip(tests, adjusted, strict=True):
        verdict: Verdict = "pass"
        message, effect = test.good, np.nan
        if test.matters and p < WARN_BELOW:
            verdict = "fail" if p < FAIL_BELOW else "warn"
            message, effect = test.bad, test.effect
        facts = test.statistic, test.p_value, test.against, effect
        checks.append(Check(analysis, test.group, test.check, verdict, message, *facts))
    return checks


def simulated_p(observed: float, simulated: np.ndarray) -> float:
    return float((1 + np.sum(simulated >= observed)) / (1 + len(simulated)))


def table(checks: Iterable[Check]) -> pd.DataFrame:
    columns = ["analysis", "group", "check", "statistic", "p_value", "verdict", "message"]
    frame = pd.DataFrame(map(asdict, checks), columns=[*columns, "against", "effect"])
    return frame.astype({"statistic": float, "p_value": float, "effect": float})


def from_table(frame: pd.DataFrame) -> list[Check]:
    """A field that the table lacks takes its default."""
    names = [each.name for each in fields(Check) if each.name in frame]
    return [Check(*row) for row in frame[names].to_numpy()]


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=SEVERITY.__getitem__, default="pass")


def sampler(analysis: str, group: str, diagnostics: dict[str, float]) -> list[Check]:
    if "r_hat" not in (d := diagnostics):
        return []
    facts = (
        f"R-hat {d['r_hat']:.3f}, {d['ess']:,.0f} effective draws, {d['divergences']:.0f} "
        f"divergences{', after a retry with safer settings' if d['attempts'] > 1 else ''}"
    )
    facts += ", from chains that were extended" if d.get("extended") else ""
    if has_converged(d):
        return [Check(analysis, group, "sampler", "pass", f"Converged: {facts}.", d["r_hat"])]
    grave = d["r_hat"] > 1.05 or d["ess"] < 100 or d["divergences"] > 0.005 * d["draws"]
    message = (
        f"The sampler {'did not converge' if grave else 'fell just short'} ({facts}), so the "
        "ranges may be off. Raise `draws`, narrow the priors or simplify the model."
    )
    return [Check(analysis, group, "sampler", "fail" if grave else "warn", message, d["r_hat"])]


def of_scale_weights(analysis: str, group: str, diagnostics: dict[str, float]) -> list[Check]:
    """Of the weights on the few values of the scales that a Laplace fit's draws mix.

    So few weights give a noisy Pareto k, which therefore counts only where they are also uneven.
    """
    share, k = diagnostics.get("effective_share", 1.0), diagnostics.get("pareto_k", np.nan)
    if np.isnan(k):
        return []
    facts = f"{share:.0%} of the values tried count, Pareto k {k:.2f}"
    if share < 0.1 or (share < 0.25 and k > PARETO_K):
        message = (
            f"The spreads, such as those of the drift and the years, rest on few values ({facts}), "
            'so the ranges may be too narrow. Use method = "bayes".'
        )
        return [Check(analysis, group, "estimate", "warn", message, k)]
    message = f"The draws follow the uncertainty in the spreads: {facts}."
    return [Check(analysis, group, "estimate", "pass", message, k)]


def few_records(analysis: str, group: str, borrowed: bool, method: str) -> Check:
    source = "the other groups" if borrowed else "the priors"
    leaning = f"lean on {source}" if borrowed or method == "bayes" else "are rough"
    message = f"Too few records to stand alone: the numbers {leaning}."
    return Check(analysis, group, "few_records", "warn", message)


def unused_priors(analysis: str, group: str, names: Sequence[str]) -> list[Check]:
    message = (
        f"Maximum likelihood ignores the priors on {listing(names)}. To use them, fit by Bayes; "
        "one number in place of a range fixes a parameter under either method."
    )
    return [Check(analysis, group, "unused_priors", "warn", message)] if names else []


def importance_sampling(analysis: str, group: str, drawn: Resampled | None) -> list[Check]:
    """Its statistic is Pareto k."""
    if drawn is None or np.isnan(drawn.effective):
        return []
    k = drawn.pareto_k
    tail = "weights too even to have a Pareto k" if np.isnan(k) else f"Pareto k {k:.2f}"
    facts = f"{drawn.effective:,.0f} effective draws, {tail}"
    if not drawn.rough:
        message = f"The draws follow the likelihood: {facts}."
        return [Check(analysis, group, "estimate", "pass", message, k)]
    message = (
        f"The likelihood is too irregular for its ranges to be sure ({facts}). "
        'Use method = "bayes".'
    )
    return [Check(analysis, group, "estimate", "warn", message, k)]


def stated(analysis: str) -> Check:
    message = "The parameters were stated, not fitted, so no range covers doubt about them."
    return Check(analysis, "all", "given", "warn", message)


def inherited(analysis: str, basis: Iterable[Check]) -> list[Check]:
    """For a result built on the break model: each group's worst verdict under it, and why."""
    by_group: dict[str, list[Check]] = {}
    for check in (check for check in basis if check.verdict != "pass"):
        by_group.setdefault(check.group, []).append(check)
    if not by_group:
        return [Check(analysis, "all", "basis", "pass", "No doubt was found in what it rests on.")]
    findings = []
    for group, warnings in by_group.items():
        names = listing(dict.fromkeys(check.check.replace("_", " ") for check in warnings))
        which = f"doubts listed under Main breaks ({names})" if group == "all" else "group's doubts"
        verdict = worst(check.verdict for check in warnings)
        findings.append(Check(analysis, group, "basis", verdict, f"This shares the {which}."))
    return findings


def of_account(analysis: str, account: Account) -> list[Check]:
    """A file's warnings, and one more if much of it was unusable."""
    messages = [f"{account.file}: {warning}" for warning in account.warnings]
    lost = len(account.set_aside) - account.excluded - account.rows_counted
    share = lost / max(account.rows_read - account.excluded, 1)
    if share > 0.1:
        messages.append(
            f"{account.file}: {lost:,} rows ({share:.0%}) could not be used, and the results "
            "leave them out. See set_aside.csv."
        )
    return [Check(analysis, "all", "input", "warn", message) for message in messages]


def verdicts(checks: pd.DataFrame) -> pd.DataFrame:
    """One verdict for each analysis, from checks with their `weight`, and the groups it marks."""
    rows = [(name, *_verdict(own)) for name, own in checks.groupby("analysis", sort=False)]
    return pd.DataFrame(rows, columns=["analysis", "verdict", "message"])


def _verdict(checks: pd.DataFrame) -> tuple[Verdict, str]:
    failed, raised = checks[checks.verdict == "fail"], checks[checks.verdict != "pass"]
    if _weight(failed) >= _GRAVE:
        return "fail", f"Do not rely on this{_for_groups(failed)} as it stands."
    if len(failed) and not _for_groups(failed):
        return "warn", "Use with care: the model does not describe all of the records."
    if len(failed):
        return "warn", f"Do not rely on this{_for_groups(failed)}; the rest stands."
    if _weight(raised) >= MATERIAL:
        return "warn", f"Use with care{_for_groups(raised)}."
    if len(raised):
        return "pass", "No check found a problem large enough to change the answer."
    return "pass", "No check found a problem."


def _weight(checks: pd.DataFrame) -> float:
    """The heaviest warning of the whole, or the groups' heaviest added up."""
    heaviest = checks.groupby("group").weight.max()
    return max(heaviest.get("all", 0.0), heaviest.drop("all", errors="ignore").sum())


def _for_groups(checks: pd.DataFrame) -> str:
    heaviest = checks.groupby("group").weight.max().sort_values(ascending=False)
    if heaviest.get("all", 0) >= MATERIAL or list(heaviest.index) == ["all"]:
        return ""
    groups = heaviest.drop("all", errors="ignore")
    return f" for {listing(groups.index[groups >= 0.2 * groups.max()], 4)}"
