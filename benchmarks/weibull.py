"""A right-censored Weibull fit with standard errors, beside four libraries (the `bench` extra)."""

import timeit
from collections.abc import Callable

import numpy as np
import surpyval
from lifelines import WeibullFitter
from reliability.Fitters import Fit_Weibull_2P
from scipy import stats

import pipefit


def contenders(x: np.ndarray, censored: np.ndarray) -> dict[str, Callable[[], float]]:
    """Each returns the shape. SciPy gives no standard errors, which only helps its time."""
    quiet = {"show_probability_plot": False, "print_results": False}
    return {
        "fit_weibull": lambda: pipefit.fit_weibull(x, censored).shape,
        "fit_distribution (4,000 draws)": lambda: pipefit.fit_distribution(
            x, np.where(censored, np.inf, x), check=False
        ).estimates("all")["shape"],
        "lifelines": lambda: WeibullFitter().fit(x, ~censored).rho_,
        "surpyval": lambda: surpyval.Weibull.fit(x, censored.astype(int)).params[1],
        "reliability": lambda: Fit_Weibull_2P(x[~censored], x[censored], **quiet).beta,
        "SciPy": lambda: stats.weibull_min.fit(
            stats.CensoredData.right_censored(x, censored), floc=0
        )[0],
    }


if __name__ == "__main__":
    for rows in (40, 100_000):
        life = 50 * np.random.default_rng(0).weibull(2, rows)
        seconds = {}
        for name, fit in contenders(np.minimum(life, 60), life > 60).items():
            shape, seconds[name] = (
                fit(),
                min(timeit.repeat(fit, number=1, repeat=7 if rows < 100 else 3)),
            )
            print(f"{rows:7} rows  {name:32} {1000 * seconds[name]:9.2f} ms  shape {shape:.4f}")
        fastest = min(time for name, time in seconds.items() if not name.startswith("fit_"))
        print(
            f"{rows:7} rows  fastest other / fit_weibull = {fastest / seconds['fit_weibull']:.0f}\n"
        )
