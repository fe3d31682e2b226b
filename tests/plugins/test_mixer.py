"""The mixer codec: round trips, what each part of the model buys, and bad payloads."""

import hashlib
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from dnacodecs.codecs.contract import Job
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.kernels.packing import pack
from dnacodecs_plugins.mixer import Mixer
from dnacodecs_plugins.mixer._plan import plan_for

#: Archives depend on these. If they change, the bitstream needs a new version.
FINGERPRINTS = ["6b5143b3fedbe8f1", "6d69831047c6509f", "2c5c76ac6e91512b"]

every_effort = pytest.mark.parametrize("effort", [1, 2, 3])


def noise(count, seed=0):
    """Bytes that are the same with every NumPy version."""
    return np.frombuffer(hashlib.shake_128(bytes([seed])).digest(count), np.uint8)


def random_bases(count, seed=0):
    return noise(count, seed) & 3


def reverse_complement(bases):
    return 3 - bases[::-1]


def mutated(bases, one_in, seed=1):
    return np.where(noise(len(bases), seed) < 256 // one_in, bases ^ 2, bases)


def with_deletions(bases, every):
    return np.delete(bases, np.arange(every, len(bases), every))


def genes(count, seed=0):
    """Genes of 300 codons on either strand, drawn from 16 codons, between random spacers."""
    words = "GCT GCG GAA GAT GGT GGC GTT AAA AAC ACC ATT CTG CGT CAG CCG TTC ATG TAA"
    codons = np.array([["ACGT".index(base) for base in word] for word in words.split()], np.uint8)
    parts = []
    for at, picks in enumerate(noise(300 * count, seed).reshape(count, 300) & 15):
        gene = codons[[16, *picks, 17]].ravel()
        parts += [reverse_complement(gene) if at % 2 else gene, random_bases(40 + at % 3, at)]
    return np.concatenate(parts)


def genome():
    """A little of everything that the model looks for."""
    unit = random_bases(6000)
    copies = [mutated(with_deletions(unit[:900], 70 + at), 10, at) for at in range(70)]
    tandem = np.tile(unit[:7], 300)
    parts = [unit, genes(200), reverse_complement(unit), *copies, tandem, genes(8, seed=1), unit]
    return np.concatenate(parts)


def fingerprints():
    payloads = [Mixer(effort=effort).encode(genome()) for effort in (1, 2, 3)]
    return [hashlib.sha256(payload).hexdigest()[:16] for payload in payloads]


def decode_damaged_payloads():
    bases = genome()[-20_000:]
    for effort in (1, 2, 3):
        good = np.frombuffer(Mixer(effort=effort).encode(bases), np.uint8)
        for seed in range(12):
            bad = good.copy()
            bad[1 + seed * 97 :] = noise(len(bad), seed)[1 + seed * 97 :]
            if seed < 2:
                bad[1:] = 255 * seed
            try:
                decoded = Mixer().decode(bad.tobytes(), len(bases))
            except CorruptError:
                continue
            assert len(decoded) == len(bases)


def in_another_process(call, **environment):
    script = f"from plugins.test_mixer import *; print({call})"
    path = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
    environment = {**os.environ, **environment, "PYTHONPATH": path}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


class Counting(Job):
    def __init__(self, stop_after=None):
        self.steps, self.stop_after = [], stop_after

    def advance(self, bases):
        self.steps.append(bases)
        if len(self.steps) == self.stop_after:
            raise KeyboardInterrupt


@every_effort
@pytest.mark.parametrize("count", [0, 1, 2, 5, 63, 64, 65, 1000])
def test_short_inputs_come_back(effort, count):
    for bases in (random_bases(count), np.full(count, 3, np.uint8), genes(2)[:count]):
        payload = Mixer(effort=effort).encode(bases)
        assert np.array_equal(Mixer().decode(payload, count), bases)


@every_effort
def test_a_genome_comes_back(effort):
    bases = genome()
    assert np.array_equal(Mixer().decode(Mixer(effort=effort).encode(bases), len(bases)), bases)


@every_effort
@pytest.mark.parametrize("unit", [[0], [3], [0, 3], [1, 2, 3]])
def test_the_most_compressible_inputs_are_not_refused(effort, unit):
    bases = np.tile(np.array(unit, np.uint8), 200_000 // len(unit))
    payload = Mixer(effort=effort).encode(bases)
    assert len(payload) < 100
    assert np.array_equal(Mixer().decode(payload, len(bases)), bases)


def test_more_effort_gives_less():
    quick, medium, thorough = (len(Mixer(effort=effort).encode(genome())) for effort in (1, 2, 3))
    assert quick > medium > thorough


@every_effort
def test_random_bases_cost_two_bits(effort):
    bases = random_bases(50_001)
    payload = Mixer(effort=effort).encode(bases)
    assert 8 * len(payload) / len(bases) <= 2.002
    assert np.array_equal(Mixer().decode(payload, len(bases)), bases)


@every_effort
@pytest.mark.parametrize(
    ("change", "most_bits"),
    [
        (lambda bases: bases, 0.02),
        (reverse_complement, 0.02),
        (lambda bases: mutated(bases, 16), 0.5),
        (lambda bases: with_deletions(reverse_complement(bases), 60), 0.5),
    ],
    ids=["exact", "reversed", "substitutions", "deletions"],
)
def test_repeats_are_cheap(effort, change, most_bits):
    unit = random_bases(20_000)
    bases = np.concatenate([unit, change(unit)])
    costs = Mixer(effort=effort).costs(pack(bases), len(bases), Job())
    assert costs[: len(unit)].mean() == pytest.approx(2, abs=0.02)
    assert costs[len(unit) :].mean() < most_bits


@every_effort
def test_the_reading_frame_is_found(effort):
    bases = genes(100)
    # The source has 4 bits a codon and 2 a spacer's base: 1.36 bits a base.
    assert 8 * len(Mixer(effort=effort).encode(bases)) / len(bases) < 1.45


@every_effort
def test_costs_add_up_to_the_payload(effort):
    bases, codec = genome(), Mixer(effort=effort)
    costs = codec.costs(pack(bases), len(bases), Job())
    assert (costs.dtype, len(costs)) == (np.float32, len(bases))
    assert costs.sum(dtype=np.float64) / 8 == pytest.approx(len(codec.encode(bases)), rel=0.005)


def test_progress_moves_inside_a_window_and_can_stop_it():
    bases, encoding, decoding = genome(), Counting(), Counting()
    payload = Mixer().encode_packed(pack(bases), len(bases), encoding)
    Mixer().decode_packed(np.frombuffer(payload, np.uint8), len(bases), decoding)
    assert encoding.steps == decoding.steps
    assert len(encoding.steps) > 1
    assert sum(encoding.steps) == len(bases)
    with pytest.raises(KeyboardInterrupt):
        Mixer().encode_packed(pack(bases), len(bases), Counting(stop_after=1))


def test_the_bitstream_has_not_changed():
    assert fingerprints() == FINGERPRINTS


def test_the_plans_for_inputs_too_large_to_test_have_not_changed():
    plans = [plan_for(effort, 1 << bits) for effort in (1, 2, 3) for bits in range(28)]
    settings = [
        (p.seats, p.long_order, p.long_order_in_frame, p.codon_order, list(map(tuple, p.seeds)))
        for p in plans
    ]
    assert hashlib.sha256(repr(settings).encode()).hexdigest()[:16] == "d55b48d16f369c89"


def test_a_generic_cpu_writes_the_same_bytes():
    assert in_another_process("fingerprints()", NUMBA_CPU_NAME="generic") == str(FINGERPRINTS)


def test_damaged_payloads_stay_in_bounds():
    in_another_process("decode_damaged_payloads()", NUMBA_BOUNDSCHECK="1")


@every_effort
def test_a_payload_of_the_wrong_length_is_refused(effort):
    bases = genes(10)
    payload = Mixer(effort=effort).encode(bases)
    for bad in (b"", payload[:1], payload[:-9], payload + bytes(9), b"\x09" + payload[1:]):
        with pytest.raises(CorruptError):
            Mixer().decode(bad, len(bases))


@pytest.mark.parametrize("payload", [b"\0", b"\0\0\0\0", b"\0\0\xff"])
def test_stored_bases_must_match_their_count(payload):
    with pytest.raises(CorruptError):
        Mixer().decode(payload, 5)


@pytest.mark.parametrize("count", [1 << 27, 1 << 60])
@pytest.mark.parametrize("effort", [0, 1, 2, 3])
def test_a_tiny_payload_cannot_claim_a_huge_count(effort, count):
    payload = np.full(100, effort, np.uint8)
    with pytest.raises(CorruptError, match="cannot hold"):
        Mixer().decode_packed(payload, count, Job())


@every_effort
@pytest.mark.parametrize("count", [20_000, 250_000])
def test_memory_is_as_stated(effort, count):
    codec, packed = Mixer(effort=effort), pack(genome()[:count])
    codec.encode_packed(packed, 1, Job())
    tracemalloc.start()
    payload = codec.encode_packed(packed, count, Job())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= codec.memory(count) <= peak + (6 << 20)
    assert codec.memory(20_000) < 8 << 20
    assert Mixer().decode_memory(np.frombuffer(payload, np.uint8), count) == codec.memory(count)


def test_the_largest_window_takes_under_two_gigabytes():
    assert Mixer().memory(Mixer.window.high) < 2e9
    with pytest.raises(OptionError):
        Mixer(window=Mixer.window.high + 1)


def test_loading_the_plugin_is_light():
    script = "import sys, dnacodecs_plugins.mixer; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
