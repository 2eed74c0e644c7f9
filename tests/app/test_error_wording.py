"""An error is worded for the front end that the user called, and quotes their text as typed."""

import ast
import pickle
import re
import tomllib

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pipefit
from pipefit import InputError, Source
from pipefit.datasets.breaks.counts import UnnamedCountsError
from pipefit.datasets.errors import SOURCE_KEYS, AmbiguousFileError, Phrase, Setting, for_a_study
from pipefit.datasets.settings import FileKeys
from pipefit.study_file import Study

PIPES = pd.DataFrame({"id": [1, 2], "installed": [1960, 1970], "length_m": [100, 120]})
LOG = pd.DataFrame({"pipe": [1, 2], "date": ["2020-01-05", "2021-02-03"]})
SYNTAX = [
    *("[m]", "[breaks]", "[pipes]", "[weather]", "in [pipes]", "a [costs] section", "pits_file"),
    *("`file`", "a `file`", "Check `file`", "`keep", "{ a = 1 }", "= true", "or false", "`x = "),
    *("{", "}", "{0}", "{pipes}", '"', "'", "\\", "%s", "é", "."),
]
like_a_study = st.lists(st.sampled_from(SYNTAX), min_size=1, max_size=3).map(
    lambda parts: "Run " + " ".join(parts)
)


def message_of(call, *args, **keys):
    with pytest.raises(InputError) as caught:
        call(*args, **keys)
    return str(caught.value)


def both_messages(pipes, **keys):
    """As a study's author reads it, and as a Python caller does."""
    return (
        message_of(pipefit.check, breaks=LOG, pipes={"file": pipes, **keys}),
        message_of(pipefit.fit_breaks, LOG, Source(pipes, **keys), method="ml"),
    )


def test_a_header_with_a_unit_in_brackets_is_quoted_as_typed():
    pipes = PIPES.rename(columns={"length_m": "Main span [ft]"})
    in_a_study, in_python = both_messages(pipes, columns={"length": "Extent"})
    start = "pipes table has no column 'Extent'. Name it with "
    end = ". The choices are: id, installed, Main span [ft]."
    assert in_a_study == start + '`columns = { length = "..." }` in [pipes]' + end
    assert in_python == start + '`columns={"length": "..."}` in a `pipefit.Source`' + end


@given(like_a_study)
def test_headers_that_look_like_a_study_are_quoted_as_typed(header):
    pipes = PIPES.rename(columns={"length_m": header})
    for message in both_messages(pipes, columns={"length": "Extent"}):
        assert message.endswith(f"The choices are: id, installed, {header}.")


@given(like_a_study)
def test_values_that_look_like_a_study_are_quoted_as_typed(text):
    in_a_cell = both_messages(PIPES.assign(zone=text), keep={"zone": "north"})
    assert all(message.endswith(f"Its values are: {text}.") for message in in_a_cell)
    in_a_setting = both_messages(PIPES, units={"length": text})
    assert all(f"'{text}' is not a unit" in message for message in in_a_setting)
    refused_by_pydantic = both_messages(PIPES, decimal=text)
    assert all(message.endswith(f"not {text!r}.") for message in refused_by_pydantic)


@given(st.dictionaries(like_a_study | st.text(), st.booleans() | st.lists(st.text()), min_size=1))
def test_a_suggested_value_can_be_pasted_into_toml_and_into_python(value):
    setting = Setting(key="keep", value=value)
    assert tomllib.loads(setting.study[1:-1]) == {"keep": value}
    assert ast.literal_eval(setting.python[1:-1].removeprefix("keep=")) == value


@pytest.mark.parametrize(
    ("setting", "in_a_study", "in_python"),
    [
        (Setting("pipes"), "[pipes]", "`pipes`"),
        (Setting("weather"), "[weather]", "`pipefit.Weather`"),
        (Setting("breaks"), "[breaks]", "`fit_breaks`"),
        (Setting("durability.pits_file"), "[durability.pits_file]", "`pits`"),
        (Setting("breaks", "years"), "[breaks] `years`", "`years`"),
        (Setting("hotspot", "start"), "[hotspot] `start`", "`start` in `pipefit.Hotspot`"),
        (Setting(key="pool", value=False), "`pool = false`", "`pool=False`"),
        (Setting("breaks", "priors").heading, "[breaks] priors", "priors"),
        (Setting("pipes", "units").heading, "[pipes] units", "`pipes` units"),
    ],
)
def test_each_front_end_has_its_own_name_for_a_setting(setting, in_a_study, in_python):
    assert (setting.study, setting.python) == (in_a_study, in_python)


def test_the_keys_of_a_source_are_those_of_a_file():
    assert {"file", *SOURCE_KEYS} == FileKeys.model_fields.keys()


def test_an_error_keeps_its_fields():
    with pytest.raises(InputError) as caught:
        pipefit.fit_breaks(LOG, PIPES.assign(length_ft=300))
    error = caught.value
    assert error.place == "pipes table"
    assert error.problem == "length_m, length_ft could each be the length column."
    assert error.advice.study == 'Choose with `columns = { length = "length_m" }` in [pipes].'


def test_the_outermost_front_end_decides_the_wording():
    call = (pipefit.fit_breaks, "absent.csv")
    assert message_of(*call) == "There is no file absent.csv. Check the path."
    within_a_study = message_of(for_a_study()(call[0]), call[1])
    assert within_a_study.endswith("Check `file`; paths are relative to the study file.")


@pytest.mark.parametrize("call", [pipefit.run, pipefit.check, pipefit.model])
def test_every_function_that_takes_a_study_speaks_of_the_study(call):
    assert "relative to the study file" in message_of(call, breaks={"file": "absent.csv"})


def test_many_studies_report_their_errors_in_a_studys_words(tmp_path):
    (study := tmp_path / "north.toml").write_text('[breaks]\nfile = "absent-*.csv"\n')
    assert "relative to the study file" in pipefit.run_many([study], tmp_path).message[0]


def test_a_validators_error_keeps_both_wordings():
    in_a_study, in_python = both_messages("absent-*.csv")
    assert in_a_study.endswith("absent-*.csv. Paths are relative to the study file.")
    assert in_python == "file: no file matches absent-*.csv."


def test_a_bad_key_of_a_source_is_named_under_its_argument():
    message = message_of(pipefit.fit_durability, pits=Source("pits.csv", decimal="x"))
    assert message == "pits.decimal: it should be '.' or ',', not 'x'."


def words_of_a_study(node):
    """The parts of a message that would reach a Python caller in a study's words."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        sections = "|".join(Study.model_fields)
        files = "pipes|survey|pits|fatigue|history"
        return re.findall(rf"\[(?:{sections})[].]|`file`|\b(?:{files})_file|`\w+ = ", node.value)
    if isinstance(node, ast.FormattedValue):
        return re.findall(r"Setting\(|Phrase\(", ast.unparse(node))
    if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Phrase", "Setting"):
        return []
    return [words for child in ast.iter_child_nodes(node) for words in words_of_a_study(child)]


def test_no_error_below_the_study_is_written_in_a_studys_words(root):
    example = ast.parse('raise InputError(f"Add [pipes] or {Setting(name)}.")')
    assert words_of_a_study(example) == ["[pipes]", "Setting("]
    folders = ("app/toolkit", "reports", "forecasts", "fitting", "datasets")
    found = [
        (path.name, node.lineno)
        for folder in folders
        for path in (root / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Raise) and words_of_a_study(node)
    ]
    assert found == []


def test_a_plain_error_is_a_value_error_with_its_text():
    error = InputError("[pipes] {a} = true")
    assert isinstance(error, ValueError)
    assert error.args == (str(error),) == ("[pipes] {a} = true",)


@pytest.mark.parametrize(
    "error",
    [
        InputError("plain"),
        InputError("bad.", setting=Setting("pipes", "units"), place="a.csv", advice="Mend it."),
        AmbiguousFileError(
            "either.", "pipes", "day_first = true", advice="Set " + Setting("pipes")
        ),
        UnnamedCountsError("counts.", "jobs", Phrase("A study's.", "A caller's.")),
    ],
)
def test_an_error_survives_pickling_in_either_wording(error):
    def throw(error):
        raise error

    copy = pickle.loads(pickle.dumps(error))
    assert type(copy) is type(error)
    assert vars(copy).keys() == vars(error).keys()
    assert str(copy) == str(error) == error.message.python
    assert message_of(for_a_study()(throw), copy) == error.message.study
    assert str(pickle.loads(pickle.dumps(copy))) == error.message.study
