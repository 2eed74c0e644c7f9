"""Many studies at once. One that fails loses no other, and a rerun skips those that finished."""

import hashlib
import json
import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pipefit import study_file as studies
from pipefit.datasets.errors import InputError, for_a_study, listing
from pipefit.fitting import executor
from pipefit.fitting.results import checks
from pipefit.fitting.results.fit import library_versions
from pipefit.fitting.storage.atomic import replacing
from pipefit.study import review, runner
from pipefit.toolkit import outputs


def run_many(
    paths: Iterable[str | Path],
    out: str | Path,
    *,
    scheduler: str | None = None,
    progress: Callable[[str, int, int], None] | None = None,
    **keys: Any,
) -> pd.DataFrame:
    """Run each study file into a folder of its own name under `out`.

    Args:
        paths: The study files. One that has not changed since it last finished is skipped.
        out: The folder for their folders.
        scheduler: A Dask cluster's address. Its workers must see the same files at the same paths.
        progress: As for `run`.
        **keys: Added to every study.

    Returns:
        A row for each: `status` (done, skipped or error), the worst `verdict`, and any error's
        `message`.

    Examples:
        >>> run_many(["north.toml", "south.toml"], "results", method="ml")  # doctest: +SKIP
    """
    files = [Path(path).resolve() for path in paths]
    names = [path.stem for path in files]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{path.parent.name}-{path.stem}" for path in files]
    if twice := {name for name in names if names.count(name) > 1}:
        raise InputError(f"Several studies would share the folder {listing(twice)}. Rename them.")
    jobs = [(path, Path(out).resolve() / name) for path, name in zip(files, names, strict=True)]
    rows: list[tuple] = []
    with executor.connect(scheduler) as workers:
        for name, result in zip(names, workers.attempt(partial(_run_one, keys), jobs), strict=True):
            if isinstance(result, Exception):
                kind = "" if isinstance(result, InputError) else f"{type(result).__name__}: "
                rows.append((name, "error", "", f"{kind}{result}"))
            else:
                rows.append((name, *result, ""))
            if progress:
                progress("Studies", len(rows), len(jobs))
    return pd.DataFrame(rows, columns=["study", "status", "verdict", "message"])


@for_a_study()
def _run_one(keys: dict[str, Any], job: tuple[Path, Path]) -> tuple[str, str]:
    path, out = job
    fingerprint = _fingerprint(path, {key: v for key, v in keys.items() if key != "refit"})
    last: dict = {"files": []} if keys.get("refit") else outputs.manifest(out)
    if last.get("fingerprint") == fingerprint and all((out / n).exists() for n in last["files"]):
        return "skipped", last["verdict"]
    verdict = checks.worst(runner.run(path, out, **keys)["checks"].verdict)
    finished = outputs.manifest(out) | {"fingerprint": fingerprint, "verdict": verdict}
    with replacing(out / outputs.MANIFEST) as scratch:
        scratch.write_text(json.dumps(finished), "utf-8")
    return "done", verdict


def _fingerprint(path: Path, keys: dict[str, Any]) -> str:
    """Of all that decides a result: the study, its inputs' bytes and the libraries' versions."""
    try:
        settings = json.dumps([keys, library_versions()], sort_keys=True)
    except TypeError as error:
        raise InputError("run_many takes keys that a study file could hold, not tables.") from error
    digest = hashlib.sha256(settings.encode())
    study, inputs = studies.load(path, keys)
    inputs += review.files(study.previous) if study.previous else []
    for file in filter(Path.is_file, inputs):
        digest.update(os.fsencode(file.name))
        with file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
