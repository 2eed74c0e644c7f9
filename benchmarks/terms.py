"""Kitchener's least budget under each law of ageing.

python benchmarks/terms.py [ml|bayes] [SEEDS]
"""

import sys

from measure import STUDIES

import pipefit


def budget(method: str = "ml", seeds: str = "3") -> None:
    for law in ("flexible", "exponential", "power"):
        keys = {"breaks": {"ageing": law, "backtest": False}, "plan": {"scenarios": []}}
        least = [
            pipefit.run(
                STUDIES / "kitchener-plan.toml", method=method, seed=seed, compare=False, **keys
            )["plan_target"]
            .query("least")
            .yearly_budget.item()
            for seed in range(int(seeds))
        ]
        print(f"{law}: {least}", flush=True)


if __name__ == "__main__":
    budget(*sys.argv[1:])
