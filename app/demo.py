"""The demo: a simulated utility's raw files, their study, and the estimates beside the truth."""

import json
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from pipefit.analyses.outcome import Outcome, Together
from pipefit.datasets.errors import InputError
from pipefit.datasets.simulated import breaks, streets, surveys
from pipefit.datasets.simulated.breaks import Material, Utility
from pipefit.reports import truth as report
from pipefit.reports.content import Chapter
from pipefit.study import runner
from pipefit.study_file import load
from pipefit.toolkit import outputs
from pipefit.toolkit.results import Results

_SHARED = {"year_cv": 0.12, "a2": -0.054, "k": 0.05, "freezing_index": 0.0008}
_CAST = {"n0": 0.08, "a1": 0.04, **_SHARED, "a_prime": -0.2, "a_double_prime": 0.02, "t_tr": 7.0}
_DUCTILE = {"n0": 0.05, "a1": 0.035, **_SHARED}
_MATERIALS = {
    "CI": Material(2600, 220, (1935, 1965), _CAST, 0.45, (1998, 2010)),
    "DI": Material(2400, 240, (1960, 1974), _DUCTILE),
}
TRUTH = {
    ("breaks", "CI"): _CAST,
    ("breaks", "DI"): _DUCTILE,
    ("pipes", "all"): {"length_exponent": 1.0, "pipe_cv": 0.7},
    ("degradation", "all"): {"scale": 0.41, "shape": 2.27},
    ("holidays", "all"): {"mu": -7.9, "sigma": 1.4},
    ("holiday_rate", "all"): {"mean_n_h": 0.7, "between_cv": 0.5},
    ("pit_growth", "all"): {"ln_years": 0.56, "sigma": 0.25},
    ("fatigue", "all"): {"fatigue_strength": 32.0, "ln_stress": -9.0, "sigma": 0.7},
}


def write_files(out: Path) -> Path:
    """Returns the study file's path."""
    text, study = (files("pipefit") / "demo.toml").read_text("utf-8"), out / "study.toml"
    if study.exists() and study.read_bytes().replace(b"\r\n", b"\n") != text.encode():
        raise InputError(f"{study} is not the demo's own, and would be lost. Choose another --out.")
    rng, years = np.random.default_rng(1), (1975, 2024)
    weather = breaks.daily_weather(years, rng)
    freezing, cv = breaks.freezing_by_year(weather), TRUTH["pipes", "all"]["pipe_cv"]
    utility = Utility(_MATERIALS, years, 1995, pipe_cv=cv, shared_years=0.6, freezing=freezing)
    pipes, log = breaks.simulate(utility, rng)
    # Faults that real logs have, so that the account of rows has something to show.
    faults = [log.sample(6, random_state=rng), log.sample(9, random_state=rng).assign(pipe=999_999)]

    cores, sizes, rate, pits, fatigue = (
        TRUTH[name, "all"]
        for name in ("degradation", "holidays", "holiday_rate", "pit_growth", "fatigue")
    )
    tables = {
        "pipes": pipes,
        "breaks": pd.concat([log, *faults]).sort_values("date"),
        "weather": weather,
        "cores": surveys.cores(60, cores["scale"], cores["shape"], 27, rng),
        "cement-pipes": surveys.cement_pipes(40, rng),
        "holiday-sizes": surveys.holiday_sizes(120, sizes["mu"], sizes["sigma"], rng),
        "holiday-survey": surveys.holiday_survey(14, rate["mean_n_h"], rate["between_cv"], rng),
        "voltage": surveys.voltage_profile(28.5, 286),
        "links": surveys.links(80, rng),
        "pits": surveys.pits(70, 0.7, pits["ln_years"], pits["sigma"], rng),
        "fatigue": surveys.fatigue_tests(
            24, fatigue["fatigue_strength"], fatigue["ln_stress"], fatigue["sigma"], rng
        ),
    }
    (out / "data").mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(out / "data" / f"simulated-{name}.csv", index=False)
    _write_map(pipes, out / "data" / "simulated-pipes.geojson")
    study.write_text(text, "utf-8")
    return study


def _write_map(pipes: pd.DataFrame, path: Path) -> None:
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
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")


def run_demo(
    out: Path, method: str, progress: Callable[[str, int, int], None] | None = None
) -> Results:
    study = write_files(out)
    outputs.check_destination(
        out, [*outputs.possible(load(study, {})[0].parts, True), "truth.csv"], []
    )
    results = runner.run(study, method=method, progress=progress)
    rows = [(*key, name, value) for key, own in TRUTH.items() for name, value in own.items()]
    table = pd.DataFrame(rows, columns=["analysis", "group", "parameter", "truth"])
    table = table.merge(results["parameters"].drop(columns="unit"))
    table["in_range"] = table.truth.between(table.lower, table.upper)
    outcome = Outcome(
        name="truth",
        subject="truth",
        tables={"truth": table},
        chapter=partial(_truth, results.interval),
    )
    results = results._with(outcome, len(results._outcomes))
    results.save(out)
    return results


def _truth(interval: float, together: Together) -> Chapter:
    return report.chapter(together.tables["truth"], interval)
