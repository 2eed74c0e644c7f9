"""What belongs to the user's whole process: its cores, thread limits, environment and warnings."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import ContextDecorator, ExitStack, contextmanager, suppress
from pathlib import Path
from threading import Lock, RLock

from threadpoolctl import threadpool_limits

_CGROUP = Path("/sys/fs/cgroup")
_limiting, _loading = Lock(), RLock()


def cores() -> int:
    """Those that this process may use: by its affinity, and by any quota of its container."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    allowed = [count or 1, getattr(os, "process_cpu_count", os.cpu_count)() or 1]
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # With no quota, the first is "max" or −1.
            quota, period = map(int, " ".join((_CGROUP / f).read_text() for f in files).split())
            if quota > 0:
                allowed.append(math.ceil(quota / period))
    return min(allowed)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The matrices are small, and BLAS threads cost more to wake than they save.

    Of several threads, only the first to come sets the limit, as only it may be able to lift it.
    """
    with ExitStack() as undo:
        if _limiting.acquire(blocking=False):
            undo.callback(_limiting.release)
            undo.enter_context(threadpool_limits(1, "blas"))
        yield


@contextmanager
def loading_a_library() -> Iterator[None]:
    """Some set environment variables as they load: statsmodels loads polars, which does."""
    with _loading:
        found = dict(os.environ)
        try:
            yield
        finally:
            for name in os.environ.keys() - found.keys():
                del os.environ[name]
            os.environ.update(found.items() - os.environ.items())


class _OwnWarningFilters(ContextDecorator):
    """Libraries add filters as they load, and pandas leaks its own when it runs in two threads.

    The last thread to leave puts back what the first found. If each put back what it found itself,
    two that overlap would leave the first one's filters behind.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._undo = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(warnings.catch_warnings())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


own_warning_filters = _OwnWarningFilters()
