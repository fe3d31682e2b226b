"""What all the published codecs promise, under each option that changes their path."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dnacodecs import CorruptError, Job
from dnacodecs.kernels.packing import pack
from dnacodecs_plugins.dnapack import Arith2, Ctw, DnaPack
from dnacodecs_plugins.du_lz77 import DuLz77, NourSharawi
from dnacodecs_plugins.offline import OffLine
from dnacodecs_plugins.patterncode import PatternCode
from dnacodecs_plugins.sardnacomp import SardnaComp
from plugins.papers.sequences import codes, genome, mutated, random_bases, round_trip

CODECS = [
    DnaPack(),
    DnaPack(parse="prefix", literals="arith2"),
    DnaPack(parse="profit", literals="ctw"),
    DnaPack(seed=2, approx=2.5, literals="twobit"),
    Arith2(),
    Ctw(),
    Ctw(depth=0),
    OffLine(),
    OffLine(scheme=1, min_length=2),
    OffLine(scheme=2, min_length=2),
    OffLine(scheme=3, min_length=2, max_length=9, queue=3),
    PatternCode(),
    PatternCode(fallback=False),
    DuLz77(),
    NourSharawi(),
    SardnaComp(generations=5),
    SardnaComp(generations=5, stride=5),
]


def label(codec):
    return ",".join([codec.name, *(f"{name}={value}" for name, value in vars(codec).items())])


every_codec = pytest.mark.parametrize("codec", CODECS, ids=label)


@every_codec
def test_short_inputs(codec):
    for count in range(20):
        round_trip(codec, random_bases(count, count))
        round_trip(codec, np.full(count, count % 4, np.uint8))


@every_codec
def test_repetitive_inputs(codec):
    round_trip(codec, genome(3))
    for unit in "A", "T", "AT", "ACGT", "GATTACA":
        tandem = np.resize(codes(unit), 1500)
        round_trip(codec, tandem)
        round_trip(codec, mutated(tandem, 30))


@every_codec
def test_released_payloads_still_decode(codec):
    released = json.loads(Path(__file__).with_name("version1.json").read_text())
    bases = genome()
    payload = bytes.fromhex(released[label(codec)])
    assert np.array_equal(type(codec)().decode(payload, len(bases)), bases)


@every_codec
def test_damage_is_refused_or_gives_bases(codec):
    bases, rng = genome(), np.random.default_rng(0)
    payload = codec.encode(bases)
    for _ in range(150):
        damaged = bytearray(payload)
        for at in rng.integers(0, rng.choice([12, 60, len(payload)]), rng.integers(1, 4)):
            damaged[at] = rng.integers(256)
        count = rng.choice([len(bases)] * 4 + [0, 1, 700, 3000]).item()
        with contextlib.suppress(CorruptError):
            restored = codec.decode(bytes(damaged), count)
            assert len(restored) == count and restored.max(initial=0) < 4


@every_codec
def test_a_payload_of_the_wrong_size_is_refused(codec):
    bases = genome()
    payload = codec.encode(bases)
    for wrong in b"", payload[:3], payload + bytes(5):
        with pytest.raises(CorruptError):
            codec.decode(wrong, len(bases))


class Counting(Job):
    def __init__(self, most_calls=None):
        self.done, self.calls, self.most_calls = 0, 0, most_calls

    def advance(self, bases):
        self.done, self.calls = self.done + bases, self.calls + 1
        if self.calls == self.most_calls:
            raise KeyboardInterrupt


@pytest.mark.parametrize("codec", [DnaPack(), Arith2(), Ctw(), OffLine(), SardnaComp()], ids=label)
def test_slow_codecs_report_each_base_once_and_can_be_stopped(codec):
    bases = np.concatenate([random_bases(60_000), genome(70)])
    packed, encoding, decoding = pack(bases), Counting(), Counting()
    payload = np.frombuffer(codec.encode_packed(packed, len(bases), encoding), np.uint8)
    assert np.array_equal(codec.decode_packed(payload, len(bases), decoding), packed)
    assert encoding.done == decoding.done == len(bases)
    stopped = Counting(most_calls=1)
    with pytest.raises(KeyboardInterrupt):
        codec.encode_packed(packed, len(bases), stopped)
    assert stopped.done < len(bases)


def test_listing_the_codecs_imports_no_kernels():
    script = """
import sys
from dnacodecs_plugins import dnapack, du_lz77, offline, patterncode, sardnacomp
for plugin in dnapack, du_lz77, offline, patterncode, sardnacomp:
    assert plugin.dnacodecs_codecs()
assert "numpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
