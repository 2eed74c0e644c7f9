"""A simulated street map for a simulated inventory."""

import heapq

import numpy as np
import pandas as pd

_BLOCK_M, _STREET_M, _DEGREE_M = 130, 520, 111_000


def lay_out(pipes: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Each pipe's `street` and its `line` in degrees. The town grows outwards, oldest first."""
    reach = int(np.sqrt(pipes.length_m.sum() / _BLOCK_M / 2 / np.pi)) + 2
    # Each street is two arms, and a pipe extends whichever arm's tip is nearest the centre.
    tips = [
        (float(abs(number) * _BLOCK_M), number, is_avenue, side, 0.0)
        for number in range(-reach, reach + 1)
        for is_avenue in (False, True)
        for side in (-1, 1)
    ]
    heapq.heapify(tips)
    streets, lines = {}, {}
    for row in (pipes.installed + rng.normal(0, 3, len(pipes))).sort_values().index:
        _, number, is_avenue, side, start = heapq.heappop(tips)
        end, across = start + pipes.length_m[row], number * _BLOCK_M
        heapq.heappush(tips, (float(np.hypot(end, across)), number, is_avenue, side, end))
        ends = np.array([[side * start, across], [side * end, across]]) / _DEGREE_M
        lines[row] = ends[:, :: -1 if is_avenue else 1].round(6).tolist()
        quarter = ("WE", "SN")[is_avenue][side > 0]
        name = f"{'Avenue' if is_avenue else 'Street'} {number + reach + 1}"
        streets[row] = f"{name} {quarter}{int(start // _STREET_M) + 1}"
    return pd.DataFrame({"street": streets, "line": lines}).loc[pipes.index]
