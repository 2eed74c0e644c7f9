"""The study: what to read and which analyses to run. docs/study-file.md lists every key."""

import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import pandas as pd
from pydantic import Field, ValidationError, model_validator

from pipefit.analyses import degradation, durability, holidays
from pipefit.analyses.network import inputs as network
from pipefit.analyses.network import plan_request
from pipefit.analyses.network.sections import Sections as NetworkSections
from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import encodings, maps
from pipefit.datasets.intake.account import Account
from pipefit.datasets.settings import Settings, StudyPath, explain, paths_in
from pipefit.fitting.inference.nuts.chains import CHAINS
from pipefit.fitting.job import Job
from pipefit.fitting.options import Method, Options
from pipefit.fitting.results.fit import FitRecord
from pipefit.forecasts.breaks.ranking import Ranking

ANALYSES = ("breaks", "degradation", "holidays", "durability")
StudyLike = str | Path | Mapping[str, Any] | None


class Subject(NamedTuple):
    """What can be said of one analysis before anything is fitted."""

    accounts: list[Account]
    summaries: dict[str, pd.DataFrame]
    jobs: list[Job]
    saved_with: Callable[[FitRecord], FitRecord] = lambda fit: fit
    """Adds to a fit the keys that its answers take."""


@dataclass
class StudyInputs:
    breaks: network.Inputs | None = None
    cores: degradation.Inputs | None = None
    surveys: holidays.Inputs | None = None
    cast_iron: durability.Inputs | None = None
    planned_works: Sequence[Account] = ()

    @property
    def subjects(self) -> dict[str, Subject]:
        modules = network, degradation, holidays, durability
        read: Any = self.breaks, self.cores, self.surveys, self.cast_iron
        subjects = {
            name: Subject(
                inputs.accounts, module.audit(inputs), module.jobs(inputs), inputs.saved_with
            )
            for name, module, inputs in zip(ANALYSES, modules, read, strict=True)
            if inputs
        }
        return subjects | (
            {"plan": Subject([*self.planned_works], {}, [])} if self.planned_works else {}
        )


class Study(
    NetworkSections, degradation.Sections, holidays.Sections, durability.Sections, Settings
):
    title: str = "pipefit study"
    method: Method = "bayes"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    draws: Annotated[int, Field(ge=400, le=limits.DRAWS)] = 4000
    compare: bool = True
    both_methods: bool = False
    previous: StudyPath | None = None
    full_report: bool = False
    csv_for_excel: bool = False

    @model_validator(mode="after")
    def _every_section_has_a_use(self) -> Self:
        for name in ("pipes", "weather", "hotspot", "ranking", "plan"):
            if getattr(self, name) and not self.breaks:
                raise ValueError(f"[{name}] needs a [breaks] section")
        if self.interventions and not self.breaks:
            raise ValueError("[[interventions]] need a [breaks] section")
        if not self.analyses:
            raise ValueError(f"there is nothing to run. Add one of [{'], ['.join(ANALYSES)}]")
        if self.costs and not (self.breaks or self.degradation):
            raise ValueError("[costs] needs a [breaks] or a [degradation] section")
        if self.costs and self.costs.vary_by_pipe and not self.pipes:
            raise ValueError("[costs] `by` and `columns` name columns of a [pipes] inventory")
        if (
            (d := self.durability)
            and d.file is None
            and not (d.pits_file or d.fatigue_file or d.history_file or d.fit)
        ):
            raise ValueError("durability: give a `file` of links, or a file of tests")
        if self.risk and not self.plan:
            raise ValueError("[risk] needs a [plan] section")
        if self.plan and not self.costs:
            raise ValueError("[plan] needs the prices of a [costs] section")
        for name in self.plan.force_above.model_dump(exclude_none=True) if self.plan else ():
            if not getattr(self, name):
                raise ValueError(f"[plan] force_above.{name} needs a [{name}] section")
        return self

    @property
    def analyses(self) -> list[str]:
        return [name for name in ANALYSES if getattr(self, name)]

    @property
    def parts(self) -> list[str]:
        """Those that have tables of their own."""
        parts = [
            *self.analyses,
            *(
                name
                for name in ("pipes", "interventions", "plan", "risk", "previous")
                if getattr(self, name)
            ),
            *["assets"] * bool(self.plan and self.pipes),
        ]
        if self.breaks:
            other_pipes = self.pipes and self.breaks.file is None and self.breaks.fit is not None
            parts += ["costs"] * bool(self.costs) + ["ranking"] * bool(
                self.breaks.rank_pipes or other_pipes
            )
        return parts

    @property
    def has_map(self) -> bool:
        first = self.pipes.pieces[0] if self.pipes else None
        is_layer = isinstance(first, Path) and first.suffix.lower() in maps.SUFFIXES
        return is_layer and bool({"ranking", "plan"} & set(self.parts))

    def read(self) -> StudyInputs:
        """All of it, so that bad input costs no fitting."""
        inputs = StudyInputs(network.read(self) if self.breaks else None)
        if cement := self.degradation:
            inputs.cores = degradation.with_pipes(
                degradation.read(cement, self.interval), cement, self.costs, inputs.breaks
            )
        if coating := self.holidays:
            fitted = holidays.read(coating, self.interval)
            inputs.surveys = holidays.with_route(fitted, fitted.section)
        if iron := self.durability:
            inputs.cast_iron = durability.with_links(durability.read(iron, self.interval), iron)
        if self.plan and self.costs and inputs.breaks:
            order = self.ranking or Ranking()
            request = plan_request.read(self.plan, self.costs, order, self.risk, inputs.breaks)
            inputs.planned_works = request.accounts
        return inputs

    def options(self, **machinery: Any) -> Options:
        draws = self.draws // CHAINS * CHAINS
        return Options(
            self.method,
            self.interval,
            self.seed,
            draws,
            self.compare,
            self.both_methods,
            **machinery,
        )


def load(study: StudyLike, overrides: Mapping[str, Any]) -> tuple[Study, list[Path]]:
    """The study, and every file that it reads. An override's keys join those of its section."""
    name, folder, own_file = "The study", Path(), []
    if isinstance(study, str | Path):
        path = Path(study)
        name, folder, own_file, study = path.name, path.parent, [path], _read(path)
    if not isinstance(study, Mapping | None):
        raise InputError(f"A study is a file's path or a dict, not a {type(study).__name__}.")
    merged = dict(study or {})
    for key, value in overrides.items():
        both = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = {**merged[key], **value} if both else value
    try:
        parsed = Study.model_validate(merged, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error, merged), place=name) from error
    return parsed, [*own_file, *paths_in(parsed)]


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no study file {path}. `pipefit init FILES...` writes one.")
    limits.refuse_above(
        path.stat().st_size, limits.STUDY_BYTES, f"Bytes in {path.name}", "Is it a study?"
    )
    try:
        return tomllib.loads(path.read_text(encodings.detect(path)[0]))
    except (tomllib.TOMLDecodeError, UnicodeError, OSError) as error:
        raise InputError(
            f"{path.name} is not valid TOML: {error}. Text goes in straight quotes, and a path "
            "takes / between folders."
        ) from error
