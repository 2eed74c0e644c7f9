"""The TypedDicts that type the toolkit's arguments agree with the models that validate them.

Each side is reduced to a set of facts, such as `.retrofit.per_km is required` or
`.retrofit.life takes float`, and the two sets must be equal.
"""

import inspect
from collections.abc import Mapping, Sequence
from contextlib import suppress
from types import NoneType, UnionType
from typing import (
    Annotated,
    Literal,
    Required,
    TypedDict,
    Union,
    get_args,
    get_origin,
    get_type_hints,
    is_typeddict,
)

import pytest
from pydantic import BeforeValidator, TypeAdapter

import pipefit
from pipefit.datasets.settings import Data, FileKeys, Files, Settings
from pipefit.fitting.inference.stated_priors import StatedPrior
from pipefit.study_file import Study
from pipefit.toolkit import shapes

PLACES = {
    "Prices": "costs",
    "LaterCycles": "costs.later_cycles",
    "HotspotCosts": "costs.hotspot",
    "RetrofitCosts": "costs.retrofit",
    "LiningCosts": "costs.lining",
    "PlanScenario": "plan.scenarios",
    "Programme": "plan.scenarios.retrofit",
    "Target": "plan.target",
    "Jobs": "plan.jobs",
    "Work": "plan.committed",
    "RoadWork": "plan.road_works",
    "RoadWorksFile": "plan.road_works",
    "Risk": "risk",
    "OnePipe": "degradation.pipe",
    "Erosion": "degradation.erosion",
    "DetectionCurve": "holidays.detection",
    "Pipeline": "holidays.pipeline",
    "Stretch": "holidays.pipeline.sections",
}
ONLY_BASES = {"Timing", "Pace"}
AS_MAPPINGS = (".groups.*", ".by.*", ".columns", ".escalation")
"""Models whose keys are optional and of one type. A caller may give them any mapping."""


def is_model(hint):
    return inspect.isclass(hint) and issubclass(hint, Settings)


def models_in(hint):
    return [hint] if is_model(hint) else [m for part in get_args(hint) for m in models_in(part)]


def model_of(name):
    models = [Study]
    for key in PLACES[name].split("."):
        models = models_in(models[0].model_fields[key].annotation)
    return models[-1 if name.endswith("File") else 0]


def keys_of(hint):
    """Each key's type, and whether it is required."""
    if is_typeddict(hint):
        return {k: (h, k in hint.__required_keys__) for k, h in get_type_hints(hint).items()}
    hints = get_type_hints(hint, include_extras=True)
    keys = {key: (hints[key], field.is_required()) for key, field in hint.model_fields.items()}
    if issubclass(hint, FileKeys):
        keys["file"] = (Files, True)  # The model leaves both to its validators and its readers.
    return keys


def also_taken(hint, path):
    """What a validator converts before the type is checked, such as one name to a list."""
    probes = {" takes float": 0.1, " takes str": "a", " keys takes Any": {1: 1.0}}
    for validator in hint.__metadata__:
        for fact, probe in probes.items():
            with suppress(ValueError):
                if isinstance(validator, BeforeValidator) and validator.func(probe) != probe:
                    TypeAdapter(hint).validate_python(probe)
                    yield path + fact


def described(hint, path):
    origin, parts = get_origin(hint), get_args(hint)
    if hint in (Data, Files, FileKeys):
        yield f"{path} takes a table"
    elif hint == StatedPrior:  # PyMC's and PreliZ's distributions have no type in common.
        yield f"{path} takes Any"
    elif is_typeddict(hint) or is_model(hint):
        as_mapping = is_model(hint) and path.endswith(AS_MAPPINGS)
        for key, (kind, is_required) in keys_of(hint).items():
            yield from described(kind, f"{path}.{'*' if as_mapping else key}")
            if is_required:
                yield f"{path}.{key} is required"
        if as_mapping:
            yield f"{path} keys takes str"
    elif origin is Annotated:
        yield from described(parts[0], path)
        yield from also_taken(hint, path)
    elif origin in (Union, UnionType):
        for part in parts:
            yield from described(part, path)
    elif origin in (list, tuple, Sequence):
        for part in parts:
            yield from described(part, f"{path}[]")
    elif origin in (dict, Mapping):
        yield from described(parts[0], f"{path} keys")
        yield from described(parts[1], f"{path}.*")
    elif origin is Literal:
        yield from (f"{path} takes {value!r}" for value in parts)
    elif hint is not NoneType:
        yield f"{path} takes {hint.__name__}"


def facts(hint):
    """Without those that follow from others, as an `int` does where a `float` is taken."""
    found = set(described(hint, ""))
    for wide, narrow in (("int", "bool"), ("float", "bool"), ("float", "int"), ("Any", "str")):
        paths = [fact.removesuffix(wide) for fact in found if fact.endswith(f" takes {wide}")]
        found -= {path + narrow for path in paths}
    return found


@pytest.mark.parametrize("name", PLACES)
def test_a_shape_has_the_keys_and_types_of_its_model(name):
    assert facts(getattr(shapes, name)) == facts(model_of(name))


def test_every_shape_is_compared():
    defined = {name for name, value in vars(shapes).items() if is_typeddict(value)}
    assert defined == PLACES.keys() | ONLY_BASES


def test_life_cycle_cost_takes_the_keys_of_prices():
    method = pipefit.BreakFit.life_cycle_cost
    hints, parameters = get_type_hints(method), inspect.signature(method).parameters
    keys = {
        name: Required[hints[name]] if each.default is each.empty else hints[name]
        for name, each in parameters.items()
        if name != "self"
    }
    assert facts(TypedDict("Arguments", keys, total=False)) == facts(shapes.Prices)


def test_a_source_has_the_keys_of_a_file():
    class AnyFile(FileKeys):
        pass

    keys = get_type_hints(pipefit.Source, include_extras=True) | {"file": Required[Files]}
    del keys["_"]
    assert facts(TypedDict("Source", keys, total=False)) == facts(AnyFile)


@pytest.mark.parametrize(
    "change",
    [
        {"slope": float},
        {"a1": None},
        {"a1": Required[int]},
        {"a1": Required[float | list[float]]},
        {"a1": float},
    ],
    ids=["added", "removed", "narrower", "wider", "optional"],
)
def test_a_change_to_one_side_is_noticed(change):
    def shape(keys):
        return TypedDict("Shape", {key: hint for key, hint in keys.items() if hint}, total=False)

    keys = {"n0": Required[float], "a1": Required[float]}
    assert facts(shape(keys)) == facts(model_of("LaterCycles"))
    assert facts(shape(keys | change)) != facts(model_of("LaterCycles"))
