"""The demo: a simulated utility's raw files, their study, and the estimates beside the truth."""

import json
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from pipefit.datasets.errors import InputError
from pipefit.datasets.simulated import streets, utility
from pipefit.reports import truth as report
from pipefit.reports.content import Chapter, Tables
from pipefit.study import runner
from pipefit.study_file import load
from pipefit.toolkit import edited, outputs
from pipefit.toolkit.answer import Answer
from pipefit.toolkit.results import Results


def write_files(out: Path) -> Path:
    """Returns the study file's path."""
    text, study = (files("pipefit") / "demo.toml").read_text("utf-8"), out / "study.toml"
    if study.exists() and study.read_bytes().replace(b"\r\n", b"\n") != text.encode():
        raise InputError(f"{study} is not the demo's own, and would be lost. Choose another --out.")
    tables = utility.tables()
    texts = {f"{name}.csv": table.to_csv(index=False) for name, table in tables.items()}
    texts["pipes.geojson"] = _as_map(tables["pipes"])
    (data := out / "data").mkdir(parents=True, exist_ok=True)
    for name, contents in texts.items():
        path = data / f"simulated-{name}"
        if path.is_file() and path.read_bytes() != contents.encode():
            edited.announce(data, {path.name: path.rename(edited.beside(path))})
        path.write_bytes(contents.encode())
    study.write_text(text, "utf-8")
    return study


def _as_map(pipes: pd.DataFrame) -> str:
    laid = streets.lay_out(pipes, np.random.default_rng(1))
    rows = json.loads(pipes.assign(street=laid.street).to_json(orient="records"))
    features = [
        {
            "type": "Feature",
            "properties": row,
            "geometry": {"type": "LineString", "coordinates": line},
        }
        for row, line in zip(rows, laid.line, strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def run_demo(
    out: Path, method: str, progress: Callable[[str, int, int], None] | None = None
) -> Results:
    study = write_files(out)
    outputs.check_destination(
        out, [*outputs.possible(load(study, {})[0].parts, True), "truth.csv"], []
    )
    results = runner.run(study, method=method, progress=progress)
    rows = [(*key, *pair) for key, own in utility.TRUTH.items() for pair in own.items()]
    table = pd.DataFrame(rows, columns=["analysis", "group", "parameter", "truth"])
    table = table.merge(results["parameters"].drop(columns="unit"))
    table["in_range"] = table.truth.between(table.lower, table.upper)
    truth = Answer(
        table=table,
        fit=results.fits["breaks"],
        _name="truth",
        _subject="truth",
        _tables={"truth": table},
        _chapter=partial(_truth, results.interval),
    )
    results = results._with(truth, len(results._answers))
    results.save(out)
    return results


def _truth(interval: float, tables: Tables) -> Chapter:
    return report.chapter(tables["truth"], interval)
