"""An argument of the wrong type is an InputError, and no name is read as mathematics."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import pipefit
from pipefit import InputError

matplotlib.use("agg")
QUICK = {"method": "ml", "check": False, "draws": 400}
COUNTS = pd.DataFrame({"year": range(2014, 2024), "breaks": [9, 14, 8, 19, 10, 22, 12, 17, 25, 11]})
PRICES = {"repair": 5000, "replacement_per_km": 3e5}
VALUES, MATHS = [31, 44, 52, 58, 67], "$100_$200"


@pytest.fixture(scope="module")
def stated():
    return pipefit.fit_breaks(
        given={"n0": 0.1, "a1": 0.03}, installed=1960, length_km=50, draws=400
    )


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("check", lambda _: pipefit.fit_breaks(COUNTS, check="False")),
        ("backtest", lambda _: pipefit.fit_breaks(COUNTS, backtest="no")),
        ("both_methods", lambda _: pipefit.fit_durability(both_methods=None)),
        ("seed", lambda _: pipefit.fit_distribution(VALUES, seed=True)),
        ("pool", lambda _: pipefit.fit_distribution(VALUES, pool="False")),
        ("paired", lambda _: pipefit.fit_distribution(VALUES, **QUICK).hazard(3, paired="no")),
        ("horizon", lambda _: pipefit.fit_breaks(COUNTS, horizon=True)),
        ("lag", lambda _: pipefit.Hotspot(start=2000, lag=True)),
        ("refit", lambda _: pipefit.run(breaks=COUNTS, refit="no")),
        ("years", lambda fit: fit.forecast(True)),
        ("outage", lambda fit: fit.life_cycle_cost(**PRICES, outage=True)),
        ("costs", lambda fit: fit.plan(5000)),
        ("assessments", lambda fit: fit.plan(PRICES, assessments="cores")),
        ("ax", lambda fit: fit.forecast(2).plot("left")),
        ("full", lambda fit: pipefit.report(fit, full="False")),
        ("csv_for_excel", lambda fit: pipefit.report(fit).save("nowhere", csv_for_excel="no")),
    ],
)
@pytest.mark.usefixtures("undrawn")
def test_the_error_names_the_argument(stated, name, call):
    with pytest.raises(InputError, match=name):
        call(stated)


def test_numpys_flags_and_zero_and_one_still_serve():
    fits = [pipefit.fit_distribution(VALUES, check=flag) for flag in (False, np.False_, 0)]
    assert all(not fit.details.is_diagnosed for fit in fits)


def test_no_plot_reads_a_name_as_mathematics(root, rng):
    log, pipes = (
        pd.read_csv(root / "tests" / "fixtures" / f"simulated-{name}.csv")
        for name in ("breaks", "pipes")
    )
    pipes = pipes.replace({"material": {"CI": MATHS}}).assign(id=pipes.id.astype(str))
    pipes[MATHS] = np.resize([MATHS, "other"], len(pipes))
    fit = pipefit.fit_breaks(log, pipes, group_by="material", **QUICK)
    sample = {"group": np.resize([MATHS, "b"], 40), "covariates": {MATHS: rng.normal(size=40)}}
    lives = pipefit.fit_distribution(rng.weibull(2, 40), **sample, **QUICK)
    plots = [
        lambda: fit.plot(MATHS),
        lambda: fit.plot(MATHS, pyplot.subplots()[1]),
        lambda: fit.plot(kind="residuals", by=MATHS),
        lambda: fit.plot(kind="residuals", by="group"),
        lambda: lives.plot(MATHS),
        lambda: lives.plot(MATHS, kind="pairs"),
        lambda: lives.plot(kind="residuals", by="group"),
    ]
    for plot in plots:
        (figure := plot().figure).canvas.draw()  # Reading it as mathematics would raise.
        assert any(MATHS in text.get_text() for text in figure.findobj(Text))
        pyplot.close("all")
