"""Advice that names the arguments which mend a misfit, as Python and as a study write them."""

import json
from collections.abc import Mapping


def refit_with(section: str, **keys: object) -> str:
    """A sentence. `section` is the study's, or blank for a call that has no study keys."""
    in_python = ", ".join(f"{name}={_python(value)}" for name, value in keys.items())
    if not section:
        return f"Refit with `{in_python}`."
    if all(_python(value) == _toml(value) for value in keys.values()):
        return f"Refit with `{in_python}` (in a study, under [{section}])."
    in_a_study = " and ".join(f"`{name} = {_toml(value)}`" for name, value in keys.items())
    return f"Refit with `{in_python}` (in a study, {in_a_study} under [{section}])."


def state_intervention(name: str, **keys: object) -> str:
    """A sentence without its subject: "add ... to `terms`"."""
    stated = "".join(f", {key}={_python(value)}" for key, value in keys.items())
    return (
        f"add `pipefit.Intervention({_python(name)}{stated})` to `terms` (in a study, the same "
        "keys under [[interventions]])"
    )


def _python(value: object) -> str:
    return str(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{k if k.isidentifier() else _toml(k)} = {_toml(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value, ensure_ascii=False)
