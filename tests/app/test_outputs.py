"""A run loses nothing that its user wrote, and writes what other programs expect."""

import csv
import json
import sqlite3
from contextlib import closing

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import pipefit
from pipefit.cli import app
from pipefit.datasets.intake.raw import Shapes
from pipefit.reports import geopackage, workbook
from pipefit.toolkit import outputs


def publish(out, **texts):
    writers = {f"{n}.csv": lambda path, t=t: path.write_text(t) for n, t in texts.items()}
    outputs.publish(out, writers, [])


def contents(out):
    files = (path for path in out.rglob("*.csv"))
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


def test_an_edited_result_is_kept_whether_replaced_or_stale(tmp_path, caplog):
    publish(tmp_path, jobs="1", plan="1", budget="1", sweeps="1")
    for name in ("jobs", "budget"):
        (tmp_path / f"{name}.csv").write_text("notes")
    publish(tmp_path, jobs="2", plan="2")
    (tmp_path / "jobs.csv").write_text("more notes")
    publish(tmp_path, jobs="3", plan="3")
    assert contents(tmp_path) == {
        **{"jobs.csv": "3", "plan.csv": "3", "budget-edited.csv": "notes"},
        **{"jobs-edited.csv": "notes", "jobs-edited-2.csv": "more notes"},
    }
    assert caplog.text.count("had been edited") == 3


def test_all_that_a_release_without_digests_wrote_is_kept_once(tmp_path, caplog):
    publish(tmp_path, jobs="notes", plan="same", budget="stale")
    listed = {"files": ["jobs.csv", "plan.csv", "budget.csv"]}
    (tmp_path / outputs.MANIFEST).write_text(json.dumps(listed))
    for jobs in "23":
        publish(tmp_path, jobs=jobs, plan="same")
    assert contents(tmp_path) == {
        **{"jobs.csv": "3", "plan.csv": "same"},
        **{"earlier-results/jobs.csv": "notes", "earlier-results/budget.csv": "stale"},
    }
    assert caplog.text.count("earlier-results") == 1


def test_a_failed_swap_puts_an_edited_file_back(tmp_path, monkeypatch):
    publish(tmp_path, jobs="1", plan="1")
    (tmp_path / "jobs.csv").write_text("notes")
    move = outputs.os.replace

    def locked(source, target):
        if target == tmp_path / "plan.csv" and source.read_text() == "2":
            raise PermissionError
        move(source, target)

    monkeypatch.setattr(outputs.os, "replace", locked)
    with pytest.raises(PermissionError):
        publish(tmp_path, jobs="2", plan="2")
    assert contents(tmp_path) == {"jobs.csv": "notes", "plan.csv": "1"}


@pytest.fixture
def study(tmp_path, rng, undrawn):
    rows = {"area": "Côte-Sud", "year": range(2008, 2020), "breaks": rng.poisson(30, 12)}
    pd.DataFrame(rows).to_csv(tmp_path / "counts.csv", index=False)
    (path := tmp_path / "study.toml").write_text(
        'method = "ml"\ndraws = 400\ncompare = false\n'
        '[breaks]\nfile = "counts.csv"\ngroup_by = ["area"]\nbacktest = false\n'
    )
    return path


def test_csv_files_have_a_mark_only_on_request_and_a_run_says_when_to_ask(study):
    def run(*flags):
        said = CliRunner().invoke(app, ["run", str(study), "--out", str(out), *flags]).output
        with (out / "forecast.csv").open(encoding="utf-8") as file:
            return next(csv.reader(file))[0], "--csv-for-excel" in said

    out = study.parent / "out"
    assert run() == ("group", True)
    assert run("--csv-for-excel") == ("\ufeffgroup", False)
    assert "changes" in pipefit.run(study, previous=out)


@pytest.mark.slow
def test_a_changed_previous_folder_is_run_again(study):
    pipefit.run(study, previous := study.parent / "previous")

    def status():
        return pipefit.run_many([study], study.parent / "out", previous=str(previous)).status[0]

    assert [status(), status()] == ["done", "skipped"]
    pipefit.run(study, previous, seed=1)
    assert status() == "done"


def test_sheet_names_keep_to_excels_rules():
    wanted = ["History", "Jobs", "jobs", "a/b[1]?", "x" * 40, "x" * 41, "'quoted'"]
    assert workbook.sheet_names(wanted) == [
        *("break_history", "Jobs", "jobs 2", "a_b_1__", "x" * 31, "x" * 29 + " 2", "_quoted_")
    ]


def test_text_that_a_workbook_would_mistake_stays_text(study):
    for title in ("{=1+1}", "<r>x & y</r>"):
        pipefit.run(study, study.parent / "out", title=title)
        cell = openpyxl.load_workbook(study.parent / "out" / "results.xlsx")["Summary"]["A1"]
        assert (cell.value.strip(), cell.data_type) == (title, "s")


def declared(path, layer):
    with closing(sqlite3.connect(path)) as database:
        columns = database.execute(f"PRAGMA table_info({layer})").fetchall()
    return {name: kind for _, name, kind, *_ in columns}


@pytest.mark.xdist_group("demo")
def test_the_demos_workbook_and_map_have_usable_names_and_true_types(demo):
    book = openpyxl.load_workbook(demo / "results.xlsx", read_only=True)
    assert "history" not in map(str.lower, book.sheetnames)
    assert "break_history" in [row[0] for row in book["Summary"].iter_rows(values_only=True)]
    pipes, jobs = (declared(demo / "pipes.gpkg", layer) for layer in ("pipes", "jobs"))
    whole = "installed past_breaks priority renewal_year likelihood_grade"
    assert {pipes[name] for name in whole.split()} == {jobs["year"], jobs["pipes"]} == {"INTEGER"}
    assert (pipes["geom"], jobs["geom"]) == ("LINESTRING", "MULTILINESTRING")
    assert (jobs["forced"], pipes["length_km"], pipes["group"]) == ("BOOLEAN", "REAL", "TEXT")


def test_unknown_values_are_null_on_the_map(tmp_path):
    line = shapely.LineString([(0, 0), (1, 1)])
    wkb = shapely.to_wkb(np.array([line, shapely.MultiLineString([line]), None]))
    table = pd.DataFrame(
        {
            "year": pd.array([1950, None, 0], "Int64"),
            "forced": pd.array([True, None, False], "boolean"),
            "cost": [1.5, np.nan, 0],
            "street": ["Rue", None, "nan"],
        }
    )
    geopackage.write(path := tmp_path / "a.gpkg", table, Shapes(wkb, "EPSG:4326"))
    with closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT year, forced, cost, street FROM pipes").fetchall()
    assert rows == [(1950, 1, 1.5, "Rue"), (None,) * 4, (0, 0, 0, "nan")]
    assert declared(path, "pipes")["geom"] == "MULTILINESTRING"
