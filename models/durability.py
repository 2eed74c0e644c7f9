"""The physical durability of a cast-iron link (the Nagoya paper, eqs. 5 to 10).

    D1 = ε_cs / (α·(β·ε0 + ε_i)),    D2 = Δσ_cf / (E·β·ε0),    D = min(D1, D2)

ε0 is the static wheel strain, β the impact factor, α the stress concentration at a pit, ε_i the
strain from installation and Δσ_cf the fatigue strength. A link with D < 1 is liable to fail.
"""

from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

MODULUS_MPA = 108_000
ULTIMATE_MICROSTRAIN, INITIAL_MICROSTRAIN = 1730, 400
FATIGUE_CYCLES = 2e6
PIT_MM, PIT_EXPONENT = 0.83, 0.56
"""Depth in mm after t years unlined is 0.83·t^0.56. The exponent is inferred from Table 6."""
REAR_WHEEL_SHARE, HARD_SPOT_STIFFNESS = 0.4, 20
"""pipefit's own: the paper gives no formula for the wheel strain."""
_NODES = 81


def ratios(
    wheel_microstrain: Any,
    concentration: Any,
    impact: Any,
    fatigue_mpa: Any,
    initial_microstrain: Any,
) -> tuple[Any, Any]:
    """D1 and D2."""
    dynamic = impact * wheel_microstrain
    static = ULTIMATE_MICROSTRAIN / (concentration * (dynamic + initial_microstrain))
    return static, fatigue_mpa / (MODULUS_MPA * 1e-6 * dynamic)


def beam_moments(
    stiffness: np.ndarray, bedding: np.ndarray, load: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Bending moments of free-ended beams on a Winkler foundation, by finite differences.

    `stiffness` (EI) and `step` are (beam,). `bedding` (beam, node) is the foundation's force per
    length and deflection. `load` (beam, node, case) is force per length.
    """
    beams, nodes = bedding.shape
    share = np.r_[0.5, np.ones(nodes - 2), 0.5] * step[:, None]
    bending = (stiffness / step**3)[:, None]
    inner = np.ones(nodes - 2)
    # All beams form one banded system: the zeros that end each band keep them apart.
    bands = [
        bending * np.convolve(inner, [1, 4, 1]) + bedding * share,
        bending * np.convolve(inner, [-2, -2, 0]),
        bending * np.convolve(inner, [1, 0, 0]),
    ]
    forces = (load * share[..., None]).reshape(beams * nodes, -1)
    deflection = solveh_banded(np.reshape(bands, (3, -1)), forces, lower=True).reshape(load.shape)
    return -np.diff(deflection, 2, axis=1) * (stiffness / step**2)[:, None, None]


def wheel_microstrain(
    diameter_mm: np.ndarray,
    wall_mm: np.ndarray,
    depth_m: np.ndarray,
    reaction_n_cm3: np.ndarray,
    truck_kn: np.ndarray,
    pipe_length_m: np.ndarray,
    soft_length_m: np.ndarray,
    hard_length_m: np.ndarray,
) -> np.ndarray:
    """The greatest axial strain in one pipe under a rear wheel, whose load spreads as Boussinesq's.

    The worst of even bedding, a washed-out stretch and a hard spot, each at mid-pipe, with the
    wheel at any of four places. `diameter_mm` is the bore.
    """
    bore, outer = diameter_mm / 1000, (diameter_mm + 2 * wall_mm) / 1000
    stiffness = MODULUS_MPA * 1e6 * np.pi / 64 * (outer**4 - bore**4)
    step = pipe_length_m / (_NODES - 1)
    x = np.linspace(-0.5, 0.5, _NODES) * pipe_length_m[:, None]
    wheels = np.array([0, 0.1, 0.2, 0.3]) * pipe_length_m[:, None, None]
    depth = depth_m[:, None, None]
    pressure = 3 * depth**3 / (2 * np.pi * (depth**2 + (x[..., None] - wheels) ** 2) ** 2.5)
    load = pressure * (REAR_WHEEL_SHARE * truck_kn * 1000 * outer)[:, None, None]

    def within(length_m: np.ndarray) -> np.ndarray:
        half = length_m[:, None] / 2
        reach = np.minimum(x + step[:, None] / 2, half) - np.maximum(x - step[:, None] / 2, -half)
        return np.maximum(reach, 0) / step[:, None]

    even = (reaction_n_cm3 * 1e6 * outer)[:, None] * np.ones(_NODES)
    beddings = (1, 1 - within(soft_length_m), 1 + (HARD_SPOT_STIFFNESS - 1) * within(hard_length_m))
    moment = np.max(
        [np.abs(beam_moments(stiffness, even * b, load, step)).max((1, 2)) for b in beddings], 0
    )
    return 1e6 * moment * outer / 2 / stiffness


def stress_concentration(pit_ratio: Any, known_ratios: np.ndarray, known: np.ndarray) -> Any:
    """Interpolated between known points, and on along the last slope to a pit through the wall."""
    slope = (known[-1] - known[-2]) / (known_ratios[-1] - known_ratios[-2])
    through = known[-1] + slope * (1 - known_ratios[-1])
    return np.interp(pit_ratio, np.r_[known_ratios, 1], np.r_[known, through])
