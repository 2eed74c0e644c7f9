"""What `init` offers as comments makes sense, and runs once it is uncommented."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

import pipefit
from pipefit import study_file
from pipefit.study.inputs import read as read_inputs

SETTING = r"(?m)^# (?=\[\[?\w+\]\]?$|(?!keep)\w+ = |  \{|\]$)"
DAYS = pd.date_range("2008-01-03", "2017-12-29", freq="9D")


def draft(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return pipefit.init([folder / f"{name}.csv" for name in tables], folder / "study.toml")


def uncommented(text, folder):
    (folder / "study.toml").write_text(re.sub(SETTING, "", text), "utf-8")
    return study_file.load(folder / "study.toml", {})[0]


def test_the_offers_for_a_simulated_inventory(tmp_path, rng):
    pipes = pd.DataFrame({"id": [f"P{i}" for i in range(200)], "material": ["CI", "DI"] * 100})
    pipes = pipes.assign(
        installed=rng.integers(1940, 1990, 200),
        length_m=rng.integers(40, 400, 200),
        LINED_DATE=["2012-06-01"] * 40 + [""] * 160,
        LINED_MATERIAL="Epoxy",
        COATED_DATE=["1995-06-01"] * 40 + [""] * 160,
        CP_DATE=[""] * 170 + ["2011-03-01"] * 30,
        SOIL=rng.choice(["Clay", "Sand"], 200),
        CRITICALITY=rng.integers(1, 6, 200),
    )
    log = pd.DataFrame({"pipe_id": rng.choice(pipes.id, len(DAYS)), "break_date": DAYS})
    text = draft(tmp_path, pipes=pipes, log=log.assign(ANODE_INSTALLED=DAYS.year > 2011))
    assert {*tomllib.loads(text)} == {"title", "method", "pipes", "breaks"}
    assert 'retrofitted = "CP_DATE"' in text
    study = uncommented(text, tmp_path)
    assert [each.column for each in study.interventions] == ["LINED_DATE"]
    assert (list(study.breaks.attributes), study.risk.consequence) == (["SOIL"], "CRITICALITY")
    assert len(study.plan.scenarios) == 2
    assert read_inputs(study).breaks.setup.hotspot.start == 2012


@pytest.mark.parametrize("grouped", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_offers_for_simulated_counts_give_a_plan(grouped, tmp_path, rng, quick):
    counts = pd.DataFrame({"year": [*range(2008, 2018)] * 2, "breaks": rng.poisson(30, 20)})
    counts = counts.assign(zone=np.repeat(["Old town", "Côte"], 10)) if grouped else counts[:10]
    assert read_inputs(
        uncommented(draft(tmp_path, counts=counts), tmp_path)
    ).breaks.setup.records.per_km
    if grouped:
        results = quick(study=tmp_path / "study.toml", draws=400, breaks={})
        assert "One percent a year" in set(results["plan"].scenario)


@pytest.mark.parametrize("header", ["streettype", "ST_TYPE", "Kind"])
def test_the_kind_of_job_is_offered_as_a_filter_and_a_street_suffix_is_not(header, tmp_path, rng):
    log = pd.DataFrame({"break_date": DAYS, "problem": rng.choice(["Burst", "Leak"], len(DAYS))})
    text = draft(tmp_path, log=log.assign(**{header: rng.choice(["RD", "ST", "AVE"], len(DAYS))}))
    (line,) = re.findall(r"# (keep.*)", text)
    assert sorted(tomllib.loads(line)["keep"]["problem"]) == ["Burst", "Leak"]
