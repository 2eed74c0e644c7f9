"""The tables and sentences that describe any fit."""

import pandas as pd

from pipefit.fitting.results.fit import FitRecord
from pipefit.reports import figures, verdicts, words
from pipefit.reports.content import Figure, Table


def parameter(fit: FitRecord, group: str, name: str) -> tuple[float, float, float]:
    rows = fit.parameters
    row = rows[(rows.group == group) & (rows.parameter == name)].iloc[0]
    return row.estimate, row.lower, row.upper


def _ranges(rows: pd.DataFrame, suffix: str = "") -> list[str]:
    columns = [name + suffix for name in ("estimate", "lower", "upper")]
    return [words.ranged(*values) for values in rows[columns].to_numpy(float)]


def table(
    caption: str, rows: pd.DataFrame, file: str, total: int | None = None, /, **columns: object
) -> Table:
    """A table of `rows` that opens with their group, unless there is only the one."""
    cells = pd.DataFrame({name.replace("_", " "): v for name, v in columns.items()}, rows.index)
    if "group" in rows and (rows.group != "all").any():
        cells.insert(0, "Group", rows.group)
    return Table(caption, cells, total, file)


def estimates(fit: FitRecord, groups: list[str], meanings: dict[str, str]) -> list[Table]:
    """The parameters of some groups and, where the fit has them, priors and comparisons."""

    def of(frame: pd.DataFrame) -> pd.DataFrame:
        return pd.concat(frame[frame.group == group] for group in groups)

    rows = of(fit.parameters)
    tables = [
        table(
            "Parameters",
            rows,
            "parameters.csv",
            Parameter=rows.parameter,
            Estimate=_ranges(rows),
            Unit=rows.unit,
            Meaning=[meanings.get(name, f"effect of {name}") for name in rows.parameter],
        )
    ]
    if len(rows := of(fit.priors)):
        ends = rows[["prior_lower", "prior_upper"]].to_numpy(float)
        tables.append(
            table(
                "How far the records moved each prior",
                rows,
                "priors.csv",
                Parameter=rows.parameter,
                Prior_90_percent_range=[f"{words.number(a)} to {words.number(b)}" for a, b in ends],
                Doubt_removed=[words.chance(share) for share in rows.learned],
                Shift_in_prior_deviations=[f"{shift:+.1f}" for shift in rows["shift"]],
            )
        )
    if len(fit.details.both_methods):
        rows = of(fit.details.both_methods)
        columns = {"Bayes": _ranges(rows, "_bayes"), "Maximum_likelihood": _ranges(rows, "_ml")}
        tables.append(
            table("Both methods", rows, "both_methods.csv", Parameter=rows.parameter, **columns)
        )
    if len(fit.details.comparison) and len(rows := of(fit.details.comparison)):
        best = rows.groupby("group").aic.transform("min")
        columns = {"AIC_above_the_best": [_tenths(gap) for gap in rows.aic - best]}
        if rows.elpd_gain.notna().any():
            gains = rows[["elpd_gain", "gain_se"]].to_numpy(float)
            columns["LOO_gain"] = [
                f"{_tenths(g)} ± {_tenths(se)}" if se > 0 else words.MISSING for g, se in gains
            ]
        if (rows.note != "").any():
            columns["Note"] = list(rows.note)
        caption = (
            "Rival models. A lower AIC is better, and so is a positive leave-one-out (LOO) gain"
        )
        tables.append(table(caption, rows, "comparison.csv", Model=rows.model, **columns))
    return tables


def _tenths(value: float) -> str:
    return words.MISSING if pd.isna(value) else f"{round(value, 1) + 0.0:.1f}".replace("-", "−")


def method(fit: FitRecord) -> str:
    if fit.method == "bayes":
        return (
            f"Fitted by Bayesian inference ({fit.size:,} draws, PyMC {fit.versions['pymc']} with "
            f"nutpie, seed {fit.seed}). Ranges are {fit.interval:.0%} credible intervals."
        )
    if fit.method == "ml":
        return (
            f"Fitted by maximum likelihood (seed {fit.seed}). Ranges on parameters are "
            f"{fit.interval:.0%} confidence intervals, and {fit.size:,} draws carry them forward."
        )
    return "The parameters were stated in the study, not fitted."


def figure(fit: FitRecord, group: str) -> Figure:
    rows = fit.parameters[
        (fit.parameters.group == group) & (fit.parameters.analysis == fit.analysis)
    ]
    caption = "Each parameter, with its range."
    return Figure(
        caption, lambda ax: figures.ranges(ax, rows.parameter, rows, "estimate"), "Estimate"
    )


def heading(fit: FitRecord) -> str:
    kind = {"bayes": "credible", "ml": "confidence"}.get(fit.method)
    ranges = f"{fit.interval:.0%} {kind}" if kind else "no"
    method = "ml, penalised by `priors`" if fit.method == "ml" and len(fit.priors) else fit.method
    names = words.joined(fit.parameters.analysis.unique()) or fit.analysis
    return f"Fit of {names} ({method}), with {ranges} intervals"


def shown_parameters(fit: FitRecord) -> pd.DataFrame:
    is_one = fit.parameters.analysis.nunique() <= 1
    return fit.parameters.drop(columns=["analysis"] * is_one)


def as_text(fit: FitRecord, checks: pd.DataFrame) -> str:
    """`checks` have their weights."""
    verdict, headline = verdicts.verdict(checks)
    raised = checks[checks.verdict != "pass"].drop_duplicates(["group", "message"])
    lines = [
        heading(fit),
        *[shown_parameters(fit).to_string(index=False)] * bool(len(fit.parameters)),
    ]
    lines.append(f"{verdicts.LABELS[verdict]}: {headline}")
    where = raised.group.where(raised.group != "all", raised.analysis)
    return "\n".join([*lines, *(raised.verdict + ", " + where + ": " + raised.message)])
