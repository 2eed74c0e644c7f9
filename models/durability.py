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
REAR_WHEEL_SHARE = 0.4
"""pipefit's own: the paper gives no formula for the wheel strain."""
_STEPS = 40
"""Along one pipe. The beam is that pipe and a neighbour on each side."""
_SOFTEST_N = 0.2
"""Soft clay that takes no blow at all still gives some support."""


def reaction_n_cm3(n_value: Any) -> Any:
    """The soil's reaction coefficient from its penetration count, as Table 6 pairs them."""
    return 9.8 * np.maximum(n_value, _SOFTEST_N) ** 0.88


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


def beam_deflections(
    stiffness: np.ndarray, bedding: np.ndarray, load: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Of free-ended beams on a Winkler foundation, by finite differences.

    `stiffness` (beam, inner node) is EI, and zero at a hinge. `bedding` (beam, node) is the
    foundation's force per length and deflection. `load` (beam, node, case) is force per length.
    """
    beams, nodes = bedding.shape
    share = np.r_[0.5, np.ones(nodes - 2), 0.5] * step[:, None]
    before, at, after = (
        np.pad(stiffness / step[:, None] ** 3, [(0, 0), (2 - i, i)]) for i in range(3)
    )
    # All beams form one banded system: the zeros that end each band keep them apart.
    bands = [before + 4 * at + after + bedding * share, -2 * (at + after), after]
    forces = (load * share[..., None]).reshape(beams * nodes, -1)
    return solveh_banded(np.reshape(bands, (3, -1)), forces, lower=True).reshape(load.shape)


def beam_moments(stiffness: np.ndarray, deflection: np.ndarray, step: np.ndarray) -> np.ndarray:
    """(beam, inner node, case)"""
    return -np.diff(deflection, 2, axis=1) * (stiffness / step[:, None] ** 2)[..., None]


def wheel_microstrain(
    diameter_mm: np.ndarray,
    wall_mm: np.ndarray,
    depth_m: np.ndarray,
    reaction_n_cm3: np.ndarray,
    truck_kn: np.ndarray,
    pipe_length_m: np.ndarray,
    soft_length_m: np.ndarray,
    hard_length_m: np.ndarray,
    rigid_joints: np.ndarray,
) -> np.ndarray:
    """The greatest axial strain in one pipe under a rear wheel, whose load spreads as Boussinesq's.

    The worst of even bedding, a washed-out stretch and a rigid hard spot, each at mid-pipe, with
    the wheel anywhere. A joint that is not rigid carries shear alone. `diameter_mm` is the bore.
    """
    bore, outer = diameter_mm / 1000, (diameter_mm + 2 * wall_mm) / 1000
    bending = MODULUS_MPA * 1e6 * np.pi / 64 * (outer**4 - bore**4)
    step, nodes = pipe_length_m / _STEPS, 3 * _STEPS + 1
    stiffness = np.outer(bending, np.ones(nodes - 2))
    stiffness[:, [_STEPS - 1, 2 * _STEPS - 1]] *= rigid_joints[:, None]
    x = np.linspace(-1.5, 1.5, nodes) * pipe_length_m[:, None]
    wheels, depth = np.linspace(0, 0.4, 9) * pipe_length_m[:, None, None], depth_m[:, None, None]
    pressure = 3 * depth**3 / (2 * np.pi * (depth**2 + (x[..., None] - wheels) ** 2) ** 2.5)
    load = pressure * (REAR_WHEEL_SHARE * truck_kn * 1000 * outer)[:, None, None]

    def within(length_m: np.ndarray) -> np.ndarray:
        half = length_m[:, None] / 2
        reach = np.minimum(x + step[:, None] / 2, half) - np.maximum(x - step[:, None] / 2, -half)
        return np.maximum(reach, 0) / step[:, None]

    bedding = (reaction_n_cm3 * 1e6 * outer)[:, None] * np.ones(nodes)
    soft = beam_deflections(stiffness, bedding * (1 - within(soft_length_m)), load, step)
    # A hard spot pushes up evenly, just enough to hold the pipe's middle still. It cannot pull.
    with_push = np.dstack([load, within(hard_length_m)])
    even, pushed = np.split(beam_deflections(stiffness, bedding, with_push, step), [-1], axis=2)
    push = np.maximum(even[:, [nodes // 2]], 0) / np.maximum(pushed[:, [nodes // 2]], 1e-100)
    moments = [beam_moments(stiffness, bent, step) for bent in (even, soft, even - push * pushed)]
    return 1e6 * np.abs(moments).max((0, 2, 3)) * outer / 2 / bending


def stress_concentration(pit_ratio: Any, known_ratios: np.ndarray, known: np.ndarray) -> Any:
    """Interpolated between known points, and on along the last slope to a pit through the wall."""
    slope = (known[-1] - known[-2]) / (known_ratios[-1] - known_ratios[-2])
    through = known[-1] + slope * (1 - known_ratios[-1])
    return np.interp(pit_ratio, np.r_[known_ratios, 1], np.r_[known, through])
