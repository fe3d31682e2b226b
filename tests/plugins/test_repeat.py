"""How the default codec shares a window among threads."""

import functools
import threading

import numpy as np
import pytest

from dnacodecs import CorruptError, Job
from dnacodecs.codecs.calls import WindowJob
from dnacodecs.jit.interrupts import Stopped
from dnacodecs.kernels.packing import PADDING, pack
from dnacodecs.threads.run import Run
from dnacodecs_plugins.repeat import Repeat, _decoder, _waves

COUNT = 9_000_001


@functools.cache
def packed_bases():
    """Copies of one sequence with so many changes that their tokens outgrow the first room."""
    rng = np.random.default_rng(0)
    bases = np.resize(rng.integers(0, 4, 300_000, np.uint8), COUNT)
    bases[rng.integers(0, COUNT, COUNT // 20)] ^= 1
    return pack(bases)


@functools.cache
def payload():
    return np.frombuffer(Repeat().encode_packed(packed_bases(), COUNT, Job()), np.uint8)


def on_threads(threads, method, data):
    reports = []
    with Run(threads, progress=reports.append) as run:
        result = method(data, COUNT, WindowJob(run, COUNT, COUNT))
    assert len(reports) > 1 and sum(reports) == COUNT
    return result


@pytest.mark.parametrize("threads", [2, 3, 16])
def test_neither_threads_nor_room_for_tokens_change_a_byte(monkeypatch, threads):
    make_room, grown = _waves._make_room, []
    expected = payload().tobytes()
    monkeypatch.setattr(_waves, "_make_room", lambda waves: grown.append(make_room(waves)))
    assert on_threads(threads, Repeat().encode_packed, packed_bases()) == expected
    assert grown
    grown.clear()
    monkeypatch.setattr(_waves, "_BASES_PER_TOKEN", 1)
    assert on_threads(threads, Repeat().encode_packed, packed_bases()) == expected
    assert not grown


def test_encoding_can_be_stopped_inside_a_window():
    class Stopping(Job):
        def advance(self, bases):
            raise Stopped(bases)

    with pytest.raises(Stopped) as caught:
        Repeat().encode_packed(packed_bases(), COUNT, Stopping())
    assert 0 < caught.value.args[0] < COUNT


@pytest.mark.parametrize("threads", [1, 2, 16])
def test_parts_are_decoded_on_any_number_of_threads(threads):
    decoded = on_threads(threads, Repeat().decode_packed, payload())
    assert np.array_equal(decoded[:-PADDING], packed_bases()[:-PADDING])


def test_copies_wait_for_a_part_that_is_late(monkeypatch):
    read, last_is_read = _decoder._read_part, threading.Event()

    def read_first_last(part, start, stop):
        assert start or last_is_read.wait(120)
        is_valid = read(part, start, stop)
        if stop == COUNT:
            last_is_read.set()
        return is_valid

    monkeypatch.setattr(_decoder, "_read_part", read_first_last)
    decoded = on_threads(2, Repeat().decode_packed, payload())
    assert np.array_equal(decoded[:-PADDING], packed_bases()[:-PADDING])


@pytest.mark.parametrize("share", [0.1, 0.5, 0.99])
def test_a_damaged_part_stops_every_thread(share):
    damaged, at = payload().copy(), int(share * len(payload()))
    damaged[at : at + 500] = 0xA5
    with pytest.raises(CorruptError, match="is not valid"):
        on_threads(4, Repeat().decode_packed, damaged)
