"""The choices that every analysis of a run shares, and the dispatch to an estimator."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

import numpy as np

from pipefit.fitting.core import bayes, ml
from pipefit.fitting.core.executor import Executor
from pipefit.fitting.core.problem import Estimate, Problem

T = TypeVar("T")
Method = Literal["bayes", "ml"]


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

    def rng(self, *labels: object) -> np.random.Generator:
        """A stream of its own for each purpose, so that adding a group changes no other's."""
        digest = hashlib.sha256("\0".join(map(str, labels)).encode()).digest()
        return np.random.default_rng([self.seed, int.from_bytes(digest[:8])])

    def quiet(self) -> "Options":
        """For inner work, which shows no progress and may be sent to a worker."""
        return replace(self, executor=Executor(), progress=None, compare=False, both_methods=False)

    def other_method(self) -> "Options":
        return replace(self.quiet(), method="ml" if self.method == "bayes" else "bayes")

    def track(self, label: str, items: Iterable[T], total: int | None = None) -> Iterator[T]:
        if total is None:
            items = list(items)
            total = len(items)
        report = self.progress or (lambda *_: None)
        report(label, 0, total)
        for done, item in enumerate(items, 1):
            yield item
            report(label, done, total)

    def compiling(self, done: bool) -> None:
        if self.progress:
            self.progress("Compiling (up to a minute)", int(done), 1)

    def estimate(self, problem: Problem, *labels: object) -> Estimate:
        rng = self.rng("estimate", *labels)
        if self.method == "bayes":
            return bayes.estimate(problem, rng, self.draws, self.compiling)
        return ml.estimate(problem, rng, self.draws, self.interval)
