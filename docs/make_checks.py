"""Write checks.md from the registry of checks, fitting/results/checks.toml.

python docs/make_checks.py
"""

from pathlib import Path

from pipefit.fitting.results.registry import KINDS

_OPENING = """\
# Checks

<!-- Made by docs/make_checks.py from fitting/results/checks.toml. Edit that file, not this. -->

This page lists every check by its name in the table of checks, with what it tests and what to do
when it warns or fails. [Goodness of fit](goodness-of-fit.md) explains the tests of a model against
its records, and [Verdicts](report.md#verdicts) how an analysis's checks are weighed together.
"""


def page() -> str:
    rows: dict[str, list[str]] = {}
    for kind in KINDS.values():
        cells = f"`{kind.name}`", kind.tests, kind.advice or "Nothing: it always passes."
        rows.setdefault(kind.section, []).append(f"| {' | '.join(cells)} |\n")
    header = "| Check | What it tests | What to do |\n| --- | --- | --- |\n"
    tables = (f"\n## {section}\n\n{header}{''.join(lines)}" for section, lines in rows.items())
    return _OPENING + "".join(tables)


if __name__ == "__main__":
    Path(__file__).with_name("checks.md").write_text(page(), "utf-8", newline="\n")
