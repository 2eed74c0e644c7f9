"""Advice that names the arguments which mend a misfit, as Python and as a study write them."""

from pipefit.datasets.errors import as_python, as_toml


def refit_with(section: str, **keys: object) -> str:
    """A sentence. `section` is the study's, or blank for a call that has no study keys."""
    in_python = ", ".join(f"{name}={as_python(value)}" for name, value in keys.items())
    if not section:
        return f"Refit with `{in_python}`."
    if all(as_python(value) == as_toml(value) for value in keys.values()):
        return f"Refit with `{in_python}` (in a study, under [{section}])."
    in_a_study = " and ".join(f"`{name} = {as_toml(value)}`" for name, value in keys.items())
    return f"Refit with `{in_python}` (in a study, {in_a_study} under [{section}])."


def state_intervention(name: str, **keys: object) -> str:
    """A sentence without its subject: "add ... to `terms`"."""
    stated = "".join(f", {key}={as_python(value)}" for key, value in keys.items())
    return (
        f"add `pipefit.Intervention({as_python(name)}{stated})` to `terms` (in a study, the same "
        "keys under [[interventions]])"
    )
