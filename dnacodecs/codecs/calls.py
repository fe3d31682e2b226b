"""Calls a codec on one window, here or on another machine, and answers for what it does."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import numpy as np

from dnacodecs.codecs import registry
from dnacodecs.codecs.contract import Algorithm, Codec, Job
from dnacodecs.codecs.levels import Method
from dnacodecs.errors import CorruptError, KernelError, PluginError, UnsupportedError
from dnacodecs.jit.interrupts import Stopped, interruptible
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import PADDING
from dnacodecs.threads.run import Run

_FEW_BASES = 1 << 14


Item = TypeVar("Item")
Result = TypeVar("Result")


class WindowJob(Job):
    """A codec's view of a run. Its progress in bases is reported as bytes of the window's text."""

    def __init__(self, run: Run, bases: int, size: int) -> None:
        self.threads = run.threads
        self._run, self._bases, self._size = run, max(bases, 1), size
        self._done = self._reported = 0

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        other_lanes = max(len(self._run.busy_lanes) - 1, 0)
        return self._run.map(function, items, max(self.threads - other_lanes, 1))

    def advance(self, bases: int) -> None:
        self._run.check()
        self._done = min(self._done + bases, self._bases)
        before, self._reported = self._reported, self._size * self._done // self._bases
        self._run.report(self._reported - before)

    def finish(self) -> None:
        self.advance(self._bases)


class _Silent(Job):
    """A job's threads without its progress, for a second pass over the same bases."""

    def __init__(self, job: Job) -> None:
        self.threads, self.map, self._job = job.threads, job.map, job  # type: ignore[method-assign]

    def advance(self, bases: int) -> None:
        self._job.advance(0)


@contextlib.contextmanager
def encoding_by(plugin: Algorithm) -> Iterator[None]:
    try:
        yield
    except (Stopped, MemoryError):
        raise
    except Exception as error:
        what = f"{plugin._noun} {plugin.name}"
        raise PluginError(f"{what} failed, and nothing was kept: {error!r}") from error


@contextlib.contextmanager
def decoding_by(plugin: Algorithm, stream: str, *passing: type[Exception]) -> Iterator[None]:
    """What it raises means damage, unless it is one of `passing` or a fault of the installation."""
    what = f"{plugin._noun} {plugin.name}"
    passing += (Stopped, MemoryError, KernelError, PluginError, UnsupportedError)
    try:
        yield
    except passing:
        raise
    except (ImportError, NotImplementedError) as error:  # Nobody should discard a sound archive.
        raise PluginError(f"{what} is not installed properly: {error}") from error
    except Exception as error:
        raise CorruptError(f"{what} cannot decode the {stream}: {error}") from error


def _may_be_long(codec: Codec, count: int) -> bool:
    """A parallel codec works in short tasks, between which it can be stopped. Others may not."""
    return not codec.parallel and count >= _FEW_BASES


def encode_bases(
    method: Method, packed: U8, count: int, job: Job | None = None
) -> tuple[int, bytes]:
    """The codec's version and its payload."""
    codec, job = method.codec(), job or Job()
    if not count:
        return codec.version, b""
    # A FASTQ read is never cut, so one can pass the largest window that the codec vouches for.
    verify = method.verify or count > (type(codec).window.high or count)
    original = packed.copy() if verify else packed  # A codec might write to its input.
    with encoding_by(codec):
        is_long = _may_be_long(codec, count)
        payload = interruptible(codec.encode_packed, packed, count, job, is_long=is_long)
        if type(payload) is not bytes:
            payload = bytes(memoryview(payload))
        if verify:
            decoded = _decode(type(codec)(), np.frombuffer(payload, np.uint8), count, _Silent(job))
            if not np.array_equal(decoded[:-PADDING], original[:-PADDING]):
                raise ValueError("what it encoded decodes to other bases")
    return codec.version, payload


def decoder_for(name: str, version: int) -> Codec:
    return registry.installed().decoder(name, version)()


def decode_bases(name: str, version: int, payload: U8, count: int, job: Job | None = None) -> U8:
    codec = decoder_for(name, version)
    with decoding_by(codec, "bases"):
        return _decode(codec, payload, count, job or Job())


def _decode(codec: Codec, payload: U8, count: int, job: Job) -> U8:
    is_long = _may_be_long(codec, count)
    packed = interruptible(codec.decode_packed, payload, count, job, is_long=is_long)
    size = (count + 3) // 4 + PADDING
    if packed.dtype != np.uint8 or packed.ndim != 1 or len(packed) < size:
        raise ValueError(f"it did not give a packed array of {count} bases")
    return np.ascontiguousarray(packed[:size])
