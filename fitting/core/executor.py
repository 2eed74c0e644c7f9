"""The one seam for independent work: here, or on an existing Dask cluster.

Tasks carry their own seeds, so where they run makes no difference to what they return.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from pipefit.datasets.errors import InputError


@dataclass(frozen=True)
class Executor:
    client: Any = None
    """A `distributed.Client`, or None to work in this process and share its compiled models."""

    def attempt(
        self, task: Callable[..., Any], items: Sequence[Any], *common: Any
    ) -> Iterator[Any]:
        """Each item's result in order, or the exception that it raised.

        Every task also gets the `common` arguments, which are sent to each worker once.
        """
        if self.client is None:
            calls = [lambda item=item: task(item, *common) for item in items]
        else:
            sent = self.client.scatter(list(common), hash=False) if common else []
            calls = [self.client.submit(task, item, *sent, pure=False).result for item in items]
        for call in calls:
            try:
                yield call()
            except Exception as error:
                yield error

    def map(self, task: Callable[..., Any], items: Sequence[Any], *common: Any) -> Iterator[Any]:
        for result in self.attempt(task, items, *common):
            if isinstance(result, Exception):
                raise result
            yield result


@contextmanager
def connect(scheduler: str | None) -> Iterator[Executor]:
    if scheduler is None:
        yield Executor()
        return
    if find_spec("distributed") is None:
        raise InputError('--scheduler needs the cluster extra: pip install ".[cluster]".')
    from distributed import Client

    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield Executor(client)
