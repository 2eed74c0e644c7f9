"""A study's `profiles` and `[recovery]`, which serve every fit that has the parameter."""

from collections.abc import Iterable, Sequence

from pipefit.datasets.errors import InputError, Setting, suggest
from pipefit.study_file import Study
from pipefit.toolkit import calibration, parameter_names
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.fit import Fit
from pipefit.toolkit.recovery import Recovery


def answers(study: Study, made: Sequence[Fit | Answer]) -> list[Answer]:
    fits = list(dict.fromkeys(each if isinstance(each, Fit) else each.fit for each in made))
    found = _profiles(study.profiles, fits)
    return found if study.recovery is None else found + _recoveries(study.recovery, fits)


def _profiles(labels: Sequence[str], fits: Sequence[Fit]) -> list[Answer]:
    """Each label is a parameter, with any group in brackets."""
    found = []
    for label in dict.fromkeys(labels):
        name, _, group = label.removesuffix("]").partition("[")
        _refuse_unknown([name], fits, Setting(key="profiles"))
        for fit in fits:
            for record, own in parameter_names.parts_with(fit._fitted_parts, name):
                found.append(calibration.profile(fit.parts[record.analysis], own, group or None))
    return found


def _recoveries(asked: Recovery, fits: Sequence[Fit]) -> list[Answer]:
    """One for each fit to records, with those of the true values that it has."""
    fits = [fit for fit in fits if fit._fitted_parts]
    if not fits:
        raise InputError(
            Setting("recovery") + " needs a fit to records, and nothing is fitted here."
        )
    _refuse_unknown(asked.truth, fits, Setting("recovery", "truth"))
    found = []
    for fit in fits:
        names = [
            name for name in asked.truth if parameter_names.parts_with(fit._fitted_parts, name)
        ]
        truth = {name: asked.truth[name] for name in names}
        found.append(fit.recovery(asked.replicates, truth=truth, method=asked.method))
    return found


def _refuse_unknown(names: Iterable[str], fits: Sequence[Fit], setting: Setting) -> None:
    for name in names:
        if not any(parameter_names.parts_with(fit._fitted_parts, name) for fit in fits):
            choices = [each for fit in fits for each in parameter_names.choices(fit._fitted_parts)]
            raise InputError(
                f"no fit to records has a parameter '{name}'.",
                setting=setting,
                advice=suggest(name, choices),
            )
