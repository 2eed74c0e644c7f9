"""Compiled code: where it is kept, and when it is shared."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import special

import pipefit
from pipefit.fitting.inference import toolchain
from pipefit.fitting.inference.nuts import compiling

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


@pytest.mark.parametrize("copies", [1, pytest.param(2, marks=pytest.mark.slow)])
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


def test_samples_of_one_structure_share_their_code(rng):
    sampled(rng.weibull(2, 30))
    before = len(compiling._functions)
    other = sampled(1000 * rng.weibull(5, 200))
    assert len(compiling._functions) == before
    assert other.estimates("all") == pytest.approx({"scale": 1000, "shape": 5}, rel=0.2)


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("PIPEFIT_CACHE", str(tmp_path))
    assert toolchain._cache_folder() == tmp_path
    tmp_path.chmod(0o777)
    assert toolchain._cache_folder() != tmp_path
    assert "others can write" in caplog.text
    monkeypatch.setenv("PIPEFIT_CACHE", "off")
    assert toolchain._cache_folder() != toolchain._cache_folder()


def test_the_series_for_ln_gamma_matches_scipy():
    with toolchain.numba_only():
        import pytensor.tensor as pt

        x, values = pt.dvector(), np.geomspace(1e-3, 1e5, 50)
        series = compiling.cacheable(2 * pt.gammaln(x))
        found = series.eval({x: values}, mode="FAST_COMPILE") / 2
    np.testing.assert_allclose(found, special.gammaln(values), atol=1e-7, rtol=1e-12)
    assert "gammaln" not in series.dprint(file="str").lower()


def test_the_networks_model_has_no_strided_array_to_keep_it_out_of_the_cache(utility):
    pipes, log = utility
    model = pipefit.model(pipes=pipes, breaks={"file": log, "group_by": ["material"]})
    from pytensor.graph import graph_inputs
    from pytensor.tensor import TensorConstant

    arrays = [v.data for v in graph_inputs([model.logp()]) if isinstance(v, TensorConstant)]
    assert max(array.size for array in arrays) > 100
    assert [array.shape for array in arrays if not array.flags.forc] == []
