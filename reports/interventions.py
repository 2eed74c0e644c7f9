"""What the report says of the utility's interventions."""

from pipefit.fitting.breaks.fit import NetworkFit
from pipefit.fitting.breaks.terms.protection import ASSUMED, MEASURED
from pipefit.reports import fits, words
from pipefit.reports.content import Section

_TEXT = (
    "Each ratio is of the treated pipes' rate after to before, against the untreated pipes in the "
    "same years. It also holds whatever else changed on those pipes at about that time. "
    "Works stay in the forecast as fitted, proven or not. After a change of recording "
    "the forecast is of breaks as they are logged now."
)


def sentences(fit: NetworkFit) -> list[str]:
    said = []
    for _, row in fit.details.interventions.iterrows():
        what = "its pipes break" if row.kind == "works" else "breaks are logged"
        ratio = words.ranged(row.ratio, row.lower, row.upper, "{} times")
        text = f"After “{row['name']}”, {what} {ratio} as often."
        if row.evidence == ASSUMED:
            text += " That is assumed rather than measured."
        elif not row.has_control:
            text += " With no untreated pipes, that cannot be told from drift."
        elif row.evidence != MEASURED and row.kind == "works":
            text += " The records do not establish that it helped."
        said.append(text)
    return said


def sections(fit: NetworkFit) -> list[Section]:
    if (rows := fit.details.interventions).empty:
        return []
    table = fits.table(
        "The rate after each intervention, to that before",
        rows,
        "interventions.csv",
        Intervention=rows["name"],
        Kind=rows.kind,
        Ratio=words.each_ranged(rows, "ratio"),
        Evidence=rows.evidence,
    )
    return [Section("What the utility changed", [_TEXT], tables=[table])]
