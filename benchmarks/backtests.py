"""Rolling-origin backtests on Kitchener and Toronto, from every origin with ten years before it.

python benchmarks/backtests.py [METHOD]
"""

import sys

from measure import STUDIES

from pipefit import study_file
from pipefit.study import inputs
from pipefit.toolkit.breaks import backtest

CASES = {
    "Kitchener": ("kitchener", {}),
    "Toronto with weather, 1998-2016": ("toronto", {}),
    "Toronto without, 1990-2016": (
        "toronto",
        {"weather": None, "breaks": {"years": [1990, 2016], "covariates": []}},
    ),
}

if __name__ == "__main__":
    for label, (name, changes) in CASES.items():
        for method in sys.argv[1:] or ("bayes", "ml"):
            parsed, _ = study_file.load(STUDIES / f"{name}.toml", {**changes, "method": method})
            setup = inputs.read(parsed).breaks.setup
            assert setup is not None
            folds = backtest.folds(setup, parsed.options(), origins=99)
            table = backtest.scores(backtest.rows_of(folds))
            print(f"\n{label}, {method}\n{table.round(3).to_string(index=False)}", flush=True)
