"""A UUID costs its random bits, and a length in a name costs nothing."""

import io
import random
import uuid

import numpy as np
import pytest

import dnacodecs
import reference_decoder
from dnacodecs.errors import CorruptError
from dnacodecs_plugins.names import forms as names
from reference_decoder import Rejected
from reference_decoder import names as plain

COUNT = 2000
_rng = random.Random(1)
UUIDS = [str(uuid.UUID(int=_rng.getrandbits(128), version=4)) for _ in range(COUNT)]
LENGTHS = [_rng.randrange(1, 20_000) for _ in range(COUNT)]


def encode(rows, lengths):
    text = np.frombuffer("".join(row + "\n" for row in rows).encode(), np.uint8)
    return names.encode(text, lengths=lambda: np.array(lengths, np.int64)), text.tobytes()


def decode(payload, size, lengths):
    """What both decoders make of it."""
    try:
        found = bytes(names.decode(payload, size, lengths=lambda: np.array(lengths, np.int64)))
    except CorruptError:
        found = None
    try:
        assert plain.decode(payload, size, None, [0, 0, *np.cumsum(lengths).tolist()]) == found
    except Rejected:
        assert found is None
    return found


def size_of(rows, lengths=LENGTHS):
    payload, text = encode(rows, lengths)
    assert decode(payload, len(text), lengths) == text
    return len(payload)


def test_uuids_cost_their_122_bits():
    assert size_of(UUIDS) < 15.4 * COUNT
    assert size_of(sorted(UUIDS)) < 14.6 * COUNT


def test_uuids_that_repeat_are_free():
    rows = [f"{x} run={UUIDS[0]} parent_read_id={x}" for x in UUIDS]
    assert size_of(rows) < size_of(UUIDS) + 200


@pytest.mark.parametrize("pattern", ["SRR1.{n} length={length}", "m1_s1/{n}/{start}_{end}"])
def test_lengths_are_free(pattern):
    rows = [
        pattern.format(n=n, length=length, start=n % 2 * 700, end=n % 2 * 700 + length)
        for n, length in enumerate(LENGTHS)
    ]
    assert size_of(rows) < 400


def test_names_of_any_shape_come_back():
    rng = random.Random(2)
    pieces = [*UUIDS[:3], UUIDS[3].upper(), UUIDS[4][:-1], "0", "7", "14", "9" * 14, "_", "-", "é"]
    for trial in range(200):
        rows = [f"{UUIDS[n]} {n + 1}" for n in range(17)]
        rows += ["".join(rng.choices(pieces, k=rng.randrange(7))) for _ in range(9)]
        size_of(rows + ["\3"] * (trial == 0), [*range(1, 18), *[7] * rng.randrange(12)])


def test_both_decoders_judge_damage_alike():
    lengths, rng = LENGTHS[:3], random.Random(3)
    payload, text = encode([f"{UUIDS[n]}/5_{5 + lengths[n]}" for n in range(3)], lengths)
    assert payload[0] == 68
    assert decode(payload, len(text), lengths[:2]) is None
    for at in range(len(payload)):
        assert decode(payload[:at], len(text), lengths) is None
        flipped = payload[:at] + bytes([payload[at] ^ 1 << rng.randrange(8)]) + payload[at + 1 :]
        decode(flipped, len(text), lengths)


@pytest.mark.parametrize("options", [None, {"window": 5000}])
def test_an_archive_finds_records_whose_names_hold_their_lengths(options):
    records = [
        (f"NODE_{n}_length_{size % 99}", "A" * (size % 99)) for n, size in enumerate(LENGTHS)
    ]
    text = "".join(f">{name}\n{sequence}\n" for name, sequence in records).encode()
    blob = dnacodecs.compress(text, 1, options=options)
    assert dnacodecs.decompress(blob) == reference_decoder.decode(blob) == text
    with dnacodecs.Archive(io.BytesIO(blob)) as archive:
        assert archive.fetch(records[-1][0]) == records[-1][1]
