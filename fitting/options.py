"""The choices that every analysis of a run shares."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Literal, TypeVar

import numpy as np
import xarray as xr

from pipefit.fitting.executor import Executor

T = TypeVar("T")
Method = Literal["bayes", "ml"]


@dataclass(frozen=True)
class Choices:
    """The part of `Options` that is saved with a fit, beside its interval."""

    method: Method
    seed: int
    draws: int
    check: bool
    compare: bool
    both_methods: bool


@dataclass(frozen=True)
class Options:
    method: Method = "bayes"
    interval: float = 0.9
    seed: int = 0
    draws: int = 4000
    compare: bool = True
    both_methods: bool = False
    executor: Executor = field(default_factory=Executor)
    progress: Callable[[str, int, int], None] | None = None
    own_draws: tuple[xr.Dataset, xr.Dataset] | None = None
    """A user's posterior and sampler statistics, which take the sampler's place."""
    check: bool = True
    """Whether to test the goodness of fit. Without it no rivals are fitted either."""
    tell: Callable[[str], None] | None = None
    """Takes a provisional answer, to be read during a long wait."""

    @property
    def choices(self) -> Choices:
        return Choices(**{each.name: getattr(self, each.name) for each in fields(Choices)})

    def rng(self, *labels: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that adding a group changes no other's."""
        digest = hashlib.sha256("\0".join(map(str, labels)).encode()).digest()
        return np.random.default_rng([self.seed, int.from_bytes(digest[:8])])

    def quiet(self) -> "Options":
        """For inner work, which shows no progress and may be sent to a worker."""
        return Options(
            self.method, self.interval, self.seed, self.draws, compare=False, check=self.check
        )

    def other_method(self) -> "Options":
        return replace(self.quiet(), method="ml" if self.method == "bayes" else "bayes")

    def report(self, label: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(label, done, total)

    @contextmanager
    def step(self, label: str) -> Iterator[None]:
        """Report the start and the end of one piece of work that has no parts to count."""
        self.report(label, 0, 1)
        yield
        self.report(label, 1, 1)

    def track(self, label: str, items: Iterable[T], total: int | None = None) -> Iterator[T]:
        if total is None:
            items = list(items)
            total = len(items)
        self.report(label, 0, total)
        for done, item in enumerate(items, 1):
            yield item
            self.report(label, done, total)
