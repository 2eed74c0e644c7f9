"""The study: what to read and which analyses to run. docs/study-file.md lists every key."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from pipefit.analyses import breaks, degradation, durability, holidays, plan
from pipefit.analyses.outcome import Analysis
from pipefit.datasets import limits
from pipefit.datasets.errors import InputError
from pipefit.datasets.intake import encodings, gis
from pipefit.datasets.settings import Settings, StudyPath, explain
from pipefit.fitting.inference.nuts.chains import CHAINS
from pipefit.fitting.options import Method, Options

ANALYSES: dict[str, Analysis] = {
    "breaks": breaks,
    "degradation": degradation,
    "holidays": holidays,
    "durability": durability,
}
StudyLike = str | Path | Mapping[str, Any] | None


class Study(
    breaks.Sections, degradation.Sections, holidays.Sections, durability.Sections, Settings
):
    title: str = "pipefit study"
    method: Method = "bayes"
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    draws: Annotated[int, Field(ge=400, le=limits.DRAWS)] = 4000
    compare: bool = True
    both_methods: bool = False
    previous: StudyPath | None = None
    full_report: bool = False

    @model_validator(mode="after")
    def _every_section_has_a_use(self) -> Self:
        for name in ("pipes", "weather", "hotspot", "ranking", "plan"):
            if getattr(self, name) and not self.breaks:
                raise ValueError(f"[{name}] needs a [breaks] section")
        if not self.analyses:
            raise ValueError(f"there is nothing to run. Add one of [{'], ['.join(ANALYSES)}]")
        if self.costs and not (self.breaks or self.degradation):
            raise ValueError("[costs] needs a [breaks] or a [degradation] section")
        if self.costs and self.costs.vary_by_pipe and not self.pipes:
            raise ValueError("[costs] `by` and `columns` name columns of a [pipes] inventory")
        if self.plan and not self.costs:
            raise ValueError("[plan] needs the prices of a [costs] section")
        for name in self.plan.force_above.model_dump(exclude_none=True) if self.plan else ():
            if not getattr(self, name):
                raise ValueError(f"[plan] force_above.{name} needs a [{name}] section")
        return self

    @property
    def analyses(self) -> dict[str, Analysis]:
        return {name: module for name, module in ANALYSES.items() if getattr(self, name)}

    @property
    def parts(self) -> list[str]:
        """Those that have tables of their own."""
        parts = [
            *self.analyses,
            *(name for name in ("pipes", "plan", "previous") if getattr(self, name)),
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
        is_layer = isinstance(first, Path) and first.suffix.lower() in gis.SUFFIXES
        return is_layer and bool({"ranking", "plan"} & set(self.parts))

    def read(self) -> dict[str, Any]:
        """Each analysis's validated inputs, and any plan's request."""
        inputs = {name: analysis.read(self) for name, analysis in self.analyses.items()}
        if self.degradation:
            setup = inputs["breaks"].setup if self.breaks else None
            inputs["degradation"] = degradation.with_log(self, inputs["degradation"], setup)  # type: ignore[arg-type]
        return inputs | ({"plan": plan.read(self, inputs["breaks"])} if self.plan else {})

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
        raise InputError(f"{name}: {explain(error, merged)}") from error
    return parsed, [*own_file, *_paths(parsed)]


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


def _paths(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
        if value.suffix.lower() == ".shp":
            yield from filter(Path.exists, map(value.with_suffix, (".dbf", ".prj", ".shx", ".cpg")))
    elif isinstance(value, list):
        for part in value:
            yield from _paths(part)
    elif isinstance(value, BaseModel):
        for _, part in value:
            yield from _paths(part)
