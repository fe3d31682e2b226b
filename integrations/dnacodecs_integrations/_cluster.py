"""A Dask cluster as the executor of `dnz --scheduler`, with failures that fit on one line."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from typing import Any

from dnacodecs import DnzError, UnsupportedError


class Cluster(Executor):
    def __init__(self, client: Any) -> None:
        # Hashing a window to name its task would be a waste.
        self._executor = client.get_executor(pure=False)
        self.threads = sum(client.nthreads().values())
        self._waiting: set[Future[Any]] = set()
        self._lock, self._is_shut = threading.Lock(), False

    def submit(self, task: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future[Any]:
        outcome: Future[Any] = Future()
        with self._lock:
            if self._is_shut:
                raise DnzError("the run was stopped")
            self._waiting.add(outcome)
        outcome.add_done_callback(self._forget)
        try:
            sent = self._executor.submit(task, *arguments, **keywords)
        except Exception as error:
            _fail(outcome, error)
        else:
            sent.add_done_callback(lambda sent: _pass_on(sent, outcome))
            outcome.add_done_callback(lambda _: sent.cancel())
        return outcome

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Fail all that is unfinished, at once, so that whoever waits for it can clear up."""
        with self._lock:
            self._is_shut, waiting = True, list(self._waiting)
        for outcome in waiting:
            _fail(outcome, DnzError("the run was stopped"))

    def _forget(self, outcome: Future[Any]) -> None:
        with self._lock:
            self._waiting.discard(outcome)


def _pass_on(sent: Future[Any], outcome: Future[Any]) -> None:
    if sent.cancelled():
        _fail(outcome, DnzError("the scheduler has gone, or has cancelled the work"))
    elif error := sent.exception():
        _fail(outcome, error)
    else:
        with contextlib.suppress(InvalidStateError):
            outcome.set_result(sent.result())


def _fail(outcome: Future[Any], error: BaseException) -> None:
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        error = DnzError("every worker that tried one window died: have they enough memory?")
    elif not isinstance(error, DnzError | MemoryError):
        error = DnzError(f"the cluster failed: {_first_line(error)}")
    with contextlib.suppress(InvalidStateError):
        outcome.set_exception(error)


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0] or type(error).__name__


async def _knock(address: str) -> None:
    """A `Client` that fails on a malformed address hangs for a minute when it is collected."""
    from distributed import Security
    from distributed.comm.core import connect

    connection = await connect(address, **Security().get_connection_args("client"))
    await connection.close()


@contextlib.contextmanager
def connected(address: str) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise UnsupportedError("--scheduler needs Dask: pip install 'dnacodecs[dask]'") from None

    # Failures are reported once, by the caller.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(_knock(address))
        client = Client(address, set_as_default=False)
    except Exception as error:
        raise DnzError(f"cannot reach the scheduler at {address}: {_first_line(error)}") from None
    with contextlib.closing(client), Cluster(client) as cluster:
        yield cluster
