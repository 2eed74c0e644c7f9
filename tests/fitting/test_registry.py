"""The registry of checks agrees with the source and with its page in the documentation."""

import ast
import runpy

import pytest

from pipefit.fitting.results import registry
from pipefit.fitting.results.registry import KINDS, Kind

NAME_POSITION = {"Check": 2, "Test": 1, "_check": 0}
FAMILY = "determined_<parameter>"


@pytest.fixture(scope="module")
def nodes(root):
    paths = [
        path for name in ("app", "fitting", "forecasts") for path in root.glob(f"{name}/**/*.py")
    ]
    paths.remove(root / "fitting" / "results" / "registry.py")
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def strings(nodes):
    return {n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)}


def name_arguments(nodes):
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        called = getattr(call.func, "id", None) or getattr(call.func, "attr", None)
        if called in NAME_POSITION:
            yield from call.args[NAME_POSITION[called] :][:1]
            yield from (keyword.value for keyword in call.keywords if keyword.arg == "check")


def test_the_page_is_up_to_date(root):
    page = runpy.run_path(str(root / "docs" / "make_checks.py"))["page"]
    written = (root / "docs" / "checks.md").read_text("utf-8")
    assert written == page(), "Run python docs/make_checks.py"


def test_every_check_in_the_source_is_registered(nodes):
    names = strings(name_arguments(nodes))
    assert {"sampler", "zeros", "both_methods"} <= names
    assert {name for name in names if not registry.of(name).tests} == set()


def test_every_registered_check_is_in_the_source(nodes):
    literals = strings(nodes)
    # These names are put together in f-strings, so their parts are looked for.
    parts = {
        FAMILY: {"determined_"},
        "determined_a2": {"determined_", "a2"},
        "chi_square_classical": {"chi_square", "_classical"},
        "kolmogorov_smirnov_classical": {"kolmogorov_smirnov", "_classical"},
    }
    assert {name for name in KINDS if not parts.get(name, {name}) <= literals} == set()


def test_only_checks_that_always_pass_lack_advice():
    assert all(kind.section and kind.tests for kind in KINDS.values())
    lacking = {name for name, kind in KINDS.items() if not kind.advice}
    assert lacking == {"deviance", "adjusted_r2", "untested_columns", "unrecorded_anodes"}


def test_a_parameter_takes_its_own_entry_or_else_the_familys():
    assert registry.of("determined_x") is KINDS[FAMILY]
    assert registry.of("determined_a1") is KINDS["determined_a1"]
    assert registry.of("determined") is KINDS["determined"]


def test_an_unknown_name_has_an_empty_entry():
    assert registry.of("unheard_of") == Kind("unheard_of", "", "", "", False, False)
