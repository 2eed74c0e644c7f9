"""pipefit's draws against a long run of plain NUTS on the same `pm.Model`.

    python benchmarks/plain_nuts.py [kitchener] [second] [toronto]

The plain run has none of pipefit's whitening, and takes smaller steps if it diverges. Both sets of
draws become a `Fit`, and every parameter of every group is compared.
"""

import sys
import time

import numpy as np
import pandas as pd
import second_utility
from measure import STUDIES

import pipefit

NETWORKS = {
    "kitchener": lambda: STUDIES / "kitchener.toml",
    "second": second_utility.study,
    "toronto": lambda: STUDIES / "toronto.toml",
}
CHAINS, DRAWS = 4, 1000


def plainly(study: object) -> pipefit.Fit:
    model, start = pipefit.model(study), time.perf_counter()
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    for target_accept in (0.9, 0.99):
        settings = {"draws": DRAWS, "tune": 500, "chains": CHAINS, "target_accept": target_accept}
        trace = nutpie.sample(compiled, seed=1, progress_bar=False, **settings)
        if not trace.sample_stats["diverging"].any():
            break
    divergences = int(trace.sample_stats["diverging"].sum())
    print(f"    plain NUTS: {time.perf_counter() - start:.0f} s, {divergences} divergences")
    return pipefit.Fit.from_arviz(trace, study)


def share_below(draws: np.ndarray, value: float) -> tuple[float, float]:
    """With the effective number of (chain, draw) behind it."""
    import arviz

    below = (draws < value).astype(float)
    return below.mean(), float(arviz.ess(below, method="mean"))


def compared(ours: pipefit.Fit, plain: pipefit.Fit) -> pd.DataFrame:
    """At three quantiles of all the draws together, since many parameters have long tails."""
    rows = []
    for name in (name for name in ours.parameters.parameter.unique() if name in ours.draws):
        both = [
            np.atleast_3d(fit.draws[name].transpose("chain", "draw", ...)) for fit in (ours, plain)
        ]
        is_shared = not np.ptp(both[0], axis=2).any()
        for group in range(1 if is_shared else both[0].shape[2]):
            one, other = (draws[..., group] for draws in both)
            together = np.r_[one.ravel(), other.ravel()]
            for share in (0.05, 0.5, 0.95) if np.ptp(together) > 0 else ():
                (a, n), (b, m) = (
                    share_below(d, np.quantile(together, share)) for d in (one, other)
                )
                error = np.sqrt(share * (1 - share) * (1 / n + 1 / m))
                rows.append((name, group, share, a - b, (a - b) / error))
    return pd.DataFrame(rows, columns=["parameter", "group", "quantile", "gap", "errors"])


if __name__ == "__main__":
    for network in sys.argv[1:] or NETWORKS:
        study = NETWORKS[network]()
        table = compared(pipefit.run(study, compare=False).fits["breaks"], plainly(study))
        print(table.loc[table.errors.abs().nlargest(5).index].round(3).to_string(index=False))
        print(
            f"{network}: {len(table)} quantiles differ by {np.sqrt((table.errors**2).mean()):.2f} "
            f"Monte Carlo errors (root mean square), and at most {table.errors.abs().max():.1f}",
            flush=True,
        )
