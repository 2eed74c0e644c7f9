import os
from dataclasses import replace

import numpy as np
import pytest

from pipefit.datasets.sample import Sample
from pipefit.fitting.censored import problem as censored
from pipefit.fitting.core import code_cache, compiled
from pipefit.fitting.core.covariates import Scaling
from pipefit.models import distributions

pytestmark = pytest.mark.xdist_group("censored")


@pytest.fixture
def arguments(rng):
    sample = Sample.of(rng.weibull(2, 20))
    scale = censored.Scale.of(distributions.WEIBULL, sample)
    return (
        censored.design(sample, scale, Scaling.of([], np.zeros((20, 0))), {}).problem,
        np.zeros(2),
        np.eye(2) / 5,
    )


@pytest.fixture
def model(arguments):
    return compiled.prepare(*arguments, lambda _: None)


def test_stale_code_is_noticed(arguments, model, monkeypatch):
    assert compiled._agrees(model, *arguments)
    monkeypatch.setattr(distributions, "log_density", lambda z, normal, xp: -(z**2))
    assert not compiled._agrees(model, *arguments)


def test_code_that_is_wrong_even_when_fresh_is_refused(arguments, model, monkeypatch):
    monkeypatch.setenv("PIPEFIT_CACHE", "off")
    monkeypatch.setattr(compiled, "_compile", lambda *_: model)
    monkeypatch.setattr(distributions, "log_density", lambda z, normal, xp: -(z**2))
    with pytest.raises(RuntimeError, match="disagrees"):
        compiled.prepare(*arguments, lambda _: None)


def test_one_compilation_serves_other_data(arguments, model, monkeypatch):
    monkeypatch.delattr(compiled, "_compile")
    heavier = replace(arguments[0], weight=np.full(20, 3.0))
    again = compiled.prepare(heavier, *arguments[1:], lambda _: None)
    assert again.compiled_logp_func is model.compiled_logp_func


def test_a_damaged_entry_is_not_loaded(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PIPEFIT_CACHE", str(tmp_path))
    code_cache._path("key").write_bytes(b"PK\x03\x04 cut short")
    assert code_cache.load("key") is None
    assert "compiled again" in caplog.text


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_trusted(tmp_path, monkeypatch, caplog):
    tmp_path.chmod(0o777)
    monkeypatch.setenv("PIPEFIT_CACHE", str(tmp_path))
    assert code_cache.load("key") is None
    assert "others can write" in caplog.text
