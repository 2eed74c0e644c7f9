"""Where PyTensor keeps its files."""

import os
import subprocess
import sys

import numpy as np
import pytest

import pipefit
from pipefit.fitting.inference import toolchain

pytestmark = pytest.mark.xdist_group("censored")
SAMPLE = """
import numpy, pipefit
values = numpy.random.default_rng(0).weibull(2, 30)
fit = pipefit.fit_distribution(values, method="bayes", seed=5, check=False)
import pytensor
print(f'{fit.values("all")["shape"].sum():.12g}', pytensor.config.base_compiledir)
"""


def sampled(values):
    return pipefit.fit_distribution(values, method="bayes", seed=5, check=False)


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
def test_other_processes_use_the_named_cache_and_give_the_same_numbers_quietly(tmp_path, copies):
    """The script has no main guard, and its copies run together."""
    here = sampled(np.random.default_rng(0).weibull(2, 30)).values("all")["shape"].sum()
    (script := tmp_path / "script.py").write_text(SAMPLE)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    fresh = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}  # ArviZ keeps its daily notice there.
    children = [
        subprocess.Popen([sys.executable, script], env=fresh, **pipes) for _ in range(copies)
    ]
    expected = f"{here:.12g} {os.environ['PIPEFIT_CACHE']}\n"
    assert [child.communicate() for child in children] == [(expected, "")] * copies


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PIPEFIT_CACHE", str(tmp_path))
    assert toolchain._cache_folder() == tmp_path
    tmp_path.chmod(0o777)
    assert toolchain._cache_folder() != tmp_path
    assert "others can write" in caplog.text
    monkeypatch.setenv("PIPEFIT_CACHE", "off")
    assert toolchain._cache_folder() != toolchain._cache_folder()
