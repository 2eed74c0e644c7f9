"""The arguments that every `fit_*` shares."""

from numbers import Real

from pipefit.datasets import limits
from pipefit.datasets.arguments import flag, is_whole
from pipefit.datasets.errors import InputError
from pipefit.fitting.inference.nuts.chains import CHAINS
from pipefit.fitting.options import Choices, Method, Options
from pipefit.toolkit import context


def options_of(
    method: Method, interval: float, seed: int, draws: int, check: bool, both_methods: bool = False
) -> Options:
    if not (isinstance(method, str) and method in ("bayes", "ml")):
        raise InputError(f'`method` is "bayes" or "ml", not {method!r}.')
    if not (isinstance(interval, Real) and 0 < interval < 1):
        raise InputError(f"`interval` is a probability below 1, such as 0.9, not {interval!r}.")
    if not (is_whole(seed) and 0 <= seed < 2**63):
        raise InputError(f"`seed` is a whole number from 0 up, not {seed!r}.")
    if not (is_whole(draws) and 400 <= draws <= limits.DRAWS):
        raise InputError(f"`draws` is a whole number from 400 to {limits.DRAWS:,}, not {draws!r}.")
    choices = Choices(
        method=method,
        seed=int(seed),
        draws=int(draws) // CHAINS * CHAINS if method == "bayes" else int(draws),
        check=flag("check", check),
        compare=bool(check) and context.current().compare,
        both_methods=flag("both_methods", both_methods),
    )
    return context.options(choices, float(interval))
