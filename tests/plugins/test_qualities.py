"""Qualities come back exactly, come close to their entropy, and keep their format."""

import hashlib
import random

import numpy as np
import pytest

from dnacodecs.errors import CorruptError
from dnacodecs_plugins.qualities import forms as qualities
from plugins.quality_samples import binned, fading, letters, noise

both_models = pytest.mark.parametrize("strong", [False, True], ids=["counts", "network"])


def ragged():
    lengths = noise(200).astype(np.int64) % 5 * (noise(200, 1) % 30)
    return fading(1, int(lengths.sum()))[0], lengths


def skewed(size):
    return np.minimum(noise(6000), noise(6000, 1) | 1) // 8 * (noise(6000, 2) & 1) % size


def with_alphabet(size):
    values = np.concatenate((np.arange(size), skewed(min(size, 255)))).astype(np.uint8)
    return values, np.array([size, 6000])


def encode(values, lengths, strong):
    return qualities.encode(values, lengths, letters(len(values)), 7 if strong else 3)


def decode(payload, lengths):
    data, lengths = np.frombuffer(payload, np.uint8), np.asarray(lengths, np.int64)
    return qualities.decode(data, lengths, lambda start, stop: letters(stop)[start:])


SAMPLES = {
    "no reads": (noise(0), np.zeros(0, np.int64)),
    "empty reads": (noise(0), np.zeros(3, np.int64)),
    "one value": (noise(1), np.array([1])),
    "two values": (noise(2), np.array([1, 0, 1])),
    "fading": fading(400, 100),
    "binned": binned(1000, 151),
    "ragged": ragged(),
    "reads of one base": binned(3000, 1),
    "a long read": binned(1, 250_000),
    "one odd value": (np.append(np.full(200_000, 73), 33).astype(np.uint8), np.array([200_001])),
    "noise": (noise(5000), np.full(50, 100)),
    **{f"{size} symbols": with_alphabet(size) for size in (2, 31, 32, 33, 63, 64, 65, 94, 256)},
}


@both_models
@pytest.mark.parametrize("sample", SAMPLES)
def test_round_trip(sample, strong):
    values, lengths = SAMPLES[sample]
    payload = encode(values, lengths, strong)
    assert np.array_equal(decode(payload, lengths), values)
    assert len(payload) <= len(values) + 1
    assert len(payload) <= len(encode(values, lengths, False))


@both_models
def test_a_constant_costs_two_bytes(strong):
    assert encode(np.full(900, 33, np.uint8), np.full(9, 100), strong) == b"\1!"


@both_models
def test_independent_values_cost_their_entropy(strong):
    values, lengths = binned(2000, 151)
    counts = np.unique(values, return_counts=True)[1]
    entropy = -(counts * np.log2(counts / len(values))).sum() / 8
    assert len(encode(values, lengths, strong)) < 1.03 * entropy


def test_context_pays_and_the_strong_model_finds_more():
    values, lengths = fading(2000, 100)  # 3 bits of noise, and 4.8 bits without context.
    fast, strong = (len(encode(values, lengths, s)) * 8 for s in (False, True))
    assert strong < fast < 3.7 * len(values)


@pytest.mark.parametrize(
    ("sample", "digest"),
    [
        ("fading", "a0857f99bb65f22f"),
        ("binned", "7ec635685f219394"),
        ("ragged", "98ff1bc0e8c34f73"),
        ("one odd value", "11a8b68055d17043"),
        ("256 symbols", "d963ae37f5ff3a4c"),
    ],
)
def test_the_bytes_never_change(sample, digest):
    assert hashlib.sha256(encode(*SAMPLES[sample], False)).hexdigest()[:16] == digest


def test_lengths_must_fit_the_values():
    with pytest.raises(ValueError, match="add up"):
        encode(noise(5), np.array([7, -2]), False)


STATES = (1 << 31).to_bytes(8, "little") * 2


@pytest.mark.parametrize(
    ("payload", "lengths", "problem"),
    [
        (b"\6", [], "model 6"),
        (b"\0abc", [2], "too many"),
        (b"\1a", [3, -1], "lengths"),
        (b"\1a", [1 << 62] * 4, "lengths"),
        (b"\3\0a\1\0", [1], "alphabet"),
        (b"\3\1ba\1\1\0", [1], "alphabet"),
        (b"\3\1ab\1\0\0", [1], "alphabet"),
        (b"\3\1ab\1\1\0", [1_000_000], "does not hold"),
        (b"\5\1ab\1\1\x11\x08\0", [1], "shape"),
        (b"\5\1ab\1\1\x10\x13\0", [1], "shape"),
        (b"\5\1ab\1\1\x10\x08\0", [1_000_000], "does not hold"),
        (b"\2\1ab\1\1\0\0" + STATES, [], "zones"),
        (b"\2\1ab\1\1\1\x20" + STATES, [], "zones"),
        (b"\2\x08abcdefghi" + b"\1" * 9 + b"\xff\0" + STATES, [], "zones"),
        (b"\2\1ab\1\1\1\0" + b"\xff" * 16, [1], "does not hold"),
        (b"\2\1ab\1\1\1\0" + STATES, [1_000_000], "does not hold"),
        (b"\2\1ab\1\1\1\0" + STATES + bytes(4), [], "does not hold"),
    ],
)
def test_rejects(payload, lengths, problem):
    with pytest.raises(CorruptError, match=problem):
        decode(payload, lengths)


@both_models
def test_damage_is_an_error_or_keeps_the_size(strong):
    values, lengths = fading(12, 50)
    payload, rng = encode(values, lengths, strong), random.Random(1)
    assert payload[0] == (5 if strong else 2)
    for at in range(len(payload)):
        flipped = bytearray(payload)
        flipped[at] ^= 1 << rng.randrange(8)
        for damaged in payload[:at], flipped:
            try:
                assert len(decode(damaged, lengths)) == len(values)
            except CorruptError:
                continue
