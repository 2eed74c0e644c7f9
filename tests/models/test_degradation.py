import numpy as np
import pytest

from pipefit.datasets import published
from pipefit.models import degradation
from pipefit.models.degradation import Pipe

S0 = np.array([27.0])
RECOMPUTED = {
    100: (13, 0.687), 150: (30, 0.037), 200: (19, 0.047), 300: (62, 0.017), 400: (444, 0.0022),
    500: (85, 0.019), 250: (95, 0.009), 600: (65, 0.031), 800: (64, 0.015), 1000: (48, 0.023),
}  # fmt: skip


def rate(scale, shape):
    return np.log([scale]), np.array([1 / shape])


def table_4(diameter):
    row = published.table("asbestos-table-4").set_index("diameter_mm").loc[diameter]
    pipe = Pipe(diameter, row.wall_mm, row.pressure_mpa)
    return degradation.survival(pipe, S0, rate(row["scale"], row["shape"]), None, 1000)[0]


@pytest.mark.parametrize("diameter", RECOMPUTED)
def test_medians_and_peaks_match_the_recomputed_table(diameter):
    lasting, (median, peak) = table_4(diameter), RECOMPUTED[diameter]
    assert degradation.life_quantile(lasting, 0.5) == median
    assert -np.diff(lasting).min() == pytest.approx(peak, abs=0.0001 if peak < 0.005 else 0.001)


def test_only_six_diameters_of_table_5_follow_from_table_4():
    paper = published.table("asbestos-table-5").set_index("diameter_mm").expected
    close = [
        d
        for d in paper.index
        if abs(degradation.life_quantile(table_4(d), 0.5) / paper[d] - 1) < 0.1
    ]
    assert close == [100, 150, 200, 300, 400, 500]


def test_defaults_are_table_3():
    paper = published.table("asbestos-table-3").set_index("input").value
    assert Pipe(1000, 45)._asdict() == paper.to_dict()


@pytest.mark.parametrize("erosion", [None, (0.1, 2.0), (0.6, 1.2)])
def test_exact_lifetimes_match_the_papers_monte_carlo(erosion, rng):
    arguments = Pipe(300, 24, 0.3), S0, rate(0.41, 2.27), erosion and rate(*erosion), 150
    exact = degradation.survival(*arguments, nodes=400)
    simulated = degradation.simulated_survival(*arguments, 40_000, rng)
    assert np.abs(exact - simulated).max() < 1.95 / np.sqrt(40_000)  # Kolmogorov's 0.1% point.


def test_critical_strength_satisfies_eq_6_in_the_papers_units():
    strength = degradation.critical_strength_mpa(Pipe(300, 24, 0.3), 20, 0.1) * 1e6
    earth = (1 / 1.6 + (1 - 1 / 1.6) * np.exp(-20 / 400)) * 1.6 * 18e3 * 1.2
    p_c, w_c = 2 * strength * 0.022 / 0.276, 1.048 * 1.5 * strength * 0.022**2 / 0.276
    assert 0.3e6 / p_c == pytest.approx(1 - ((earth + 16e3) * 0.3 / w_c) ** 2)


def test_water_indices():
    assert degradation.aggressiveness_index(7.5, 100, 100) == pytest.approx(11.5)
    product = degradation.ion_activity_product(1e-3, 1e-2, 0.5, 0.5)
    assert degradation.saturation_index(product, 2.5e-5) == pytest.approx(-1)
