"""What a study's run shares among the calls that it makes to the toolkit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from pipefit import waiting
from pipefit.fitting.executor import Executor
from pipefit.fitting.memory import Memory
from pipefit.fitting.options import Choices, Options
from pipefit.fitting.results.fit import FitRecord


@dataclass(frozen=True, kw_only=True)
class Run:
    """A call that is made outside a study gets these defaults."""

    executor: Executor = field(default_factory=Executor)
    progress: Callable[[str, int, int], None] = waiting.report
    compare: bool = True
    """Whether a fit's checks include alternative models."""
    earlier: dict[str, FitRecord] = field(default_factory=dict)
    """The fits of the last run into the same folder, by analysis."""
    reused: list[str] = field(default_factory=list)
    """The analyses whose earlier fits have been reused so far."""
    memory: Memory = field(default_factory=Memory)


_current: ContextVar[Run] = ContextVar("run")


def current() -> Run:
    return _current.get(None) or Run()


@contextmanager
def within(run: Run) -> Iterator[None]:
    token = _current.set(run)
    try:
        yield
    finally:
        _current.reset(token)


def options(choices: Choices, interval: float) -> Options:
    """A fit keeps only its choices, so that it outlives the run's cluster and progress bars."""
    run = current()
    return Options(
        interval=interval,
        executor=run.executor,
        progress=run.progress,
        tell=waiting.teller(),
        **vars(choices),
    )
