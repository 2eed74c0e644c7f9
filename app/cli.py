"""The command line. Each command imports what it needs, so that `--help` is instant."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

import pipefit
from pipefit import terminal, waiting
from pipefit.datasets.errors import InputError

_INTERRUPTED = 130
app = typer.Typer(
    help="Calibrate buried-pipe deterioration models to a utility's own records.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


class Method(StrEnum):
    bayes = "bayes"
    ml = "ml"


MethodOption = Annotated[
    Method | None, typer.Option(help="Bayes or maximum likelihood, whatever the study says.")
]
Out = Annotated[Path, typer.Option(help="The folder for the results.")]


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        terminal.say(f"Error: {error}", error=True)
        raise typer.Exit(2) from error
    except KeyboardInterrupt:
        terminal.say("Stopped. Earlier results are unchanged.", error=True)
        raise typer.Exit(_INTERRUPTED) from None
    except OSError as error:
        advice = "Check the disk's space, the permissions, and that no result is open elsewhere."
        terminal.say(f"Error: {error}. {advice} Earlier results are unchanged.", error=True)
        raise typer.Exit(2) from error


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.say(f"pipefit {version('pipefit')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


@app.command()
def run(
    studies: Annotated[list[Path], typer.Argument(help="One study file, or several.")],
    out: Out = Path("results"),
    method: MethodOption = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 if a check fails.")] = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="An existing Dask cluster to work on.")
    ] = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit again, though only prices or plans have changed.")
    ] = False,
    previous: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Earlier results to compare with.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="A report that prints every detail.")
    ] = False,
    csv_for_excel: Annotated[
        bool, typer.Option("--csv-for-excel", help="CSV files whose accents Excel shows rightly.")
    ] = False,
) -> None:
    """Fit, forecast and report. Several studies each get a folder; finished ones are skipped."""
    keys: dict[str, Any] = {"method": method.value} if method else {}
    keys |= {"refit": True} if refit else {}
    keys |= {"full_report": True} if full else {}
    keys |= {"csv_for_excel": True} if csv_for_excel else {}
    keys |= {"previous": str(previous.absolute())} if previous else {}
    with _errors_as_messages():
        if len(studies) > 1:
            with waiting.shown():
                table = pipefit.run_many(
                    studies, out, scheduler=scheduler, progress=waiting.report, **keys
                )
            terminal.show(f"Results in {out}", table)
            if (table.status == "error").any():
                raise typer.Exit(2)
            raise typer.Exit(int(strict and (table.verdict == "fail").any()))
        with waiting.telling():
            results = pipefit.run(studies[0], out, scheduler=scheduler, **keys)
    from pipefit.toolkit.outputs import garbled_in_excel

    terminal.say(results.summary(brief=True))
    if garbled := garbled_in_excel(out, results.tables):
        terminal.say(
            f"Excel on Windows would garble the accents in {garbled}. Open results.xlsx, or add "
            "--csv-for-excel."
        )
    terminal.say(f"Report: {out / 'report.html'}")
    raise typer.Exit(int(strict and results.failed))


@app.command()
def init(
    files: Annotated[list[Path], typer.Argument(help="Exports: pipes, breaks, weather, tests.")],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = Path("study.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace an existing study.")] = False,
) -> None:
    """Write a commented study file, guessing columns, units, the join key and the years."""
    with _errors_as_messages():
        text = pipefit.init(files, out, force=force)
    terminal.say(f"{text}\nWrote {out}. Look over each guess, then: pipefit check {out}")


@app.command()
def check(study: Annotated[Path, typer.Argument(help="A study file.")]) -> None:
    """Audit a study's data without fitting: matches, gaps, totals, and what priors predict."""
    with _errors_as_messages():
        for title, table in pipefit.check(study).items():
            terminal.show(title, table)


@app.command()
def demo(out: Out = Path("demo"), method: MethodOption = None) -> None:
    """Simulate a utility's files, run every analysis, and set the estimates beside the truth."""
    from pipefit.demo import run_demo

    with _errors_as_messages(), waiting.shown(), waiting.telling():
        results = run_demo(out, method.value if method else "bayes")
    terminal.say(f"{results.summary(brief=True)}")
    held = results["truth"].in_range
    terminal.say(
        f"The data are simulated: {held.sum()} of {len(held)} true values lie in their ranges."
    )
    terminal.say(f"Study: {out / 'study.toml'}\nReport: {out / 'report.html'}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A Windows code page lacks a′ and the like.
            stream.reconfigure(errors="replace")
    try:
        app()
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:  # Python would first wait for the threads' last tasks.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(_INTERRUPTED)
        raise
