"""The documentation's examples run, and its reference names every key, output and link."""

import doctest
import re
import shlex
import shutil
import sys
import typing

import pytest
from pydantic import BaseModel
from typer.testing import CliRunner

import pipefit
from pipefit.cli import app
from pipefit.study_file import Study

WITH_EXAMPLES = ["tutorial", "api", "breaks", "costs", "ranking"]
WITH_EXAMPLES += ["degradation", "holidays", "durability"]


@pytest.mark.xdist_group("demo")
@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_EXAMPLES)])
def test_examples_run(page, root, demo, tmp_path, monkeypatch):
    """Python and `console` blocks run in order, and a TOML block is added to the study."""
    shutil.copytree(demo / "data", tmp_path / "demo" / "data")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(
        r"```(python|console|toml)\n(.*?)```", (root / page).read_text("utf-8"), re.S
    ):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            with open("mains.toml", "a") as study:
                study.write(code)
        else:
            result = CliRunner().invoke(app, shlex.split(code)[2:])
            assert result.exit_code == 0, result.output
    assert not names["results"].failed


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from keys_of(field.annotation)
    for part in typing.get_args(annotation):
        yield from keys_of(part)


def test_every_study_key_and_public_name_is_documented(root):
    for page, names in {"study-file": set(keys_of(Study)), "api": pipefit.__all__}.items():
        quoted = " ".join(
            re.findall("`([^`]+)`", (root / "docs" / f"{page}.md").read_text("utf-8"))
        )
        assert set(names) - set(re.findall(r"\w+", quoted)) == set()


@pytest.mark.xdist_group("demo")
def test_every_output_is_documented(root, demo):
    text = (root / "docs" / "outputs.md").read_text("utf-8")
    assert {path.name for path in demo.glob("*.csv") if f"`{path.name}`" not in text} == {
        "truth.csv"
    }


def test_the_reference_has_every_public_name(root):
    listed = re.findall(r"::: pipefit\.(\w+)", (root / "docs" / "reference.md").read_text("utf-8"))
    assert sorted(listed) == sorted(pipefit.__all__)


def test_links_lead_somewhere(root):
    pages = [root / "README.md", *(root / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    ]
    assert len(links) > 20
    assert [link for link in links if not link.exists()] == []


def test_public_functions_have_examples_that_run():
    methods = [getattr(pipefit.Fit, name) for name in ("values", "estimates", "cdf", "quantile")]
    methods += [getattr(pipefit.Fit, name) for name in ("plot", "to_arviz", "from_arviz", "save")]
    runner = doctest.DocTestRunner()
    for public in [*(getattr(pipefit, name) for name in pipefit.__all__), *methods]:
        if public is not pipefit.InputError:
            assert "Examples:" in public.__doc__, public
            names = dict(vars(sys.modules[public.__module__]))
            runner.run(
                doctest.DocTestParser().get_doctest(public.__doc__, names, str(public), "", 0)
            )
    assert runner.failures == 0 < runner.tries
