"""The report's answers as plain text."""

from collections.abc import Sequence

from pipefit.datasets.intake.account import Account
from pipefit.reports.html import Report
from pipefit.reports.verdicts import Opening

_ANSWERS, _REASONS = 3, 3


def _verdict(opening: Opening) -> str:
    return f"{opening.chapter.title}. {opening.label}: {opening.headline}"


def of_opening(opening: Opening) -> list[str]:
    chapter = opening.chapter
    title = _verdict(opening) if chapter.analyses else f"{chapter.title}."
    warnings = dict.fromkeys(opening.leading + opening.warnings)
    lines = [title, *(f"  {answer}" for answer in chapter.answers)]
    return lines + [f"  ! {warning.text}" for warning in warnings]


def of_rows_set_aside(accounts: Sequence[Account]) -> list[str]:
    """A line for each table that was not used whole."""
    lines = []
    for account in (account for account in accounts if len(account.set_aside)):
        reasons = account.set_aside.reason.value_counts().head(_REASONS)
        lines.append(
            f"{account.file}: {account.rows_used:,} of {account.rows_read:,} rows used "
            f"({'; '.join(f'{count:,} × {reason}' for reason, count in reasons.items())}). "
            'The rest are in `report(...)["set_aside"]`.'
        )
    return lines


def whole(report: Report) -> str:
    lines = [report.title, f"Figures in brackets are {report.interval:.0%} ranges."]
    for opening in (opening for opening in report.openings if opening.chapter.answers):
        lines += ["", *of_opening(opening)]
    if report.accounts:
        lines.append("")
    lines += [
        f"{a.file}: {a.rows_used:,} of {a.rows_read:,} rows used"
        + (f", and {a.rows_counted:,} more counted with no pipe." if a.rows_counted else ".")
        for a in report.accounts
    ]
    return "\n".join([*lines, *report.notes])


def brief(report: Report) -> str:
    """As page one has it, with a line for each other chapter."""
    lead, *others = (opening for opening in report.openings if opening.chapter.analyses)
    lines = [f"{report.title}. Figures in brackets are {report.interval:.0%} ranges."]
    answers = lead.chapter.answers[: max(_ANSWERS, lead.chapter.leading)]
    lines += [_verdict(lead), *(f"  {answer}" for answer in answers)]
    for warning in lead.leading:
        first_sentence = warning.message.split(". ")[0].removesuffix(".")
        lines.append(f"  ! {warning._replace(message=first_sentence + '.', advice='').text}")
    lines += map(_verdict, others)
    if unused := sum(len(a.set_aside) - a.rows_counted for a in report.accounts):
        read = sum(account.rows_read for account in report.accounts)
        lines.append(f"{unused:,} of {read:,} rows were not used: see set_aside.csv.")
    return "\n".join([*lines, *report.notes])
