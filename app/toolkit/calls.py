"""What surrounds each public call of the toolkit that may take a while."""

from collections.abc import Iterator
from contextlib import contextmanager

from pipefit import waiting
from pipefit.fitting.process import one_blas_thread, own_warning_filters


@contextmanager
def public_call() -> Iterator[None]:
    """Show progress and use one BLAS thread, then leave the process's settings as they were."""
    with waiting.shown(), one_blas_thread(), own_warning_filters:
        yield
