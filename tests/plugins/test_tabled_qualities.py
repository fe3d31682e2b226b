"""The model of fixed tables gives its values back, whole or by parts, and trusts no payload."""

import io
import random

import numpy as np
import pytest

import dnacodecs
from dnacodecs.errors import CorruptError
from dnacodecs_plugins.qualities import forms as qualities
from dnacodecs_plugins.qualities import tabled
from dnacodecs_plugins.qualities.alphabet import Alphabet
from plugins.quality_samples import binned, fading, fastq, letters, noise, swayed
from reference_decoder import Rejected
from reference_decoder import qualities as plain


def ragged():
    lengths = noise(900).astype(np.int64) % 5 * (noise(900, 1) % 30)
    return fading(1, int(lengths.sum()))[0], lengths


def mates():
    values, lengths = fading(300, 60)
    return values - np.repeat(np.arange(300) % 2 * 6, 60).astype(np.uint8), lengths


SAMPLES = {
    "fading": fading(200, 101),
    "binned": binned(150, 151),
    "ragged": ragged(),
    "mates": mates(),
    "reads of one base": binned(9001, 1),
    "long": swayed(9, 3001),
    "one odd value": (np.append(np.full(20_000, 73), 33).astype(np.uint8), np.array([20_001])),
    "every value": (noise(30_000) % 128, np.full(100, 300)),
}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(tabled, "_PART", 1 << 14)
    monkeypatch.setattr(tabled, "_VALUES_PER_CELL", 50)


def encode(values, lengths, effort=1):
    alphabet = Alphabet.of(values)
    coded = tabled.encode(values, lengths, letters(len(values)), alphabet, effort)
    return b"\4" + alphabet.pack() + coded


def decode(payload, lengths, at=None):
    data, residues = np.frombuffer(payload, np.uint8), letters(int(lengths.sum()))
    return qualities.decode_part(data, lengths, lambda start, stop: residues[start:stop], at)


@pytest.mark.parametrize("effort", [0, 3])
@pytest.mark.parametrize("sample", SAMPLES)
def test_both_decoders_give_the_values_back(sample, effort):
    values, lengths = SAMPLES[sample]
    payload = encode(values, lengths, effort)
    assert np.array_equal(decode(payload, lengths)[1], values)
    residues = letters(len(values)).tobytes()
    assert plain.decode(payload, lengths.tolist(), residues) == values.tobytes()


@pytest.mark.parametrize("sample", ["ragged", "long"])
def test_a_part_decodes_alone(sample):
    values, lengths = SAMPLES[sample]
    payload = encode(values, lengths)
    for at in (0, len(values) - 1):
        size, part = decode(payload, lengths, at)
        assert size < len(values)
        assert np.array_equal(part, values[at - at % size :][:size])


def test_the_bases_of_long_reads_pay():
    values, lengths = swayed(100, 3000)  # 2 bits of noise, and 2 that the bases tell.
    assert 8 * len(encode(values, lengths)) < 2.3 * len(values)


def test_an_archive_gives_any_read_its_qualities():
    values, lengths = swayed(100, 3000)
    text = fastq(values, lengths)
    blob = dnacodecs.compress(text)
    assert dnacodecs.decompress(blob) == text
    with dnacodecs.Archive(io.BytesIO(blob)) as archive:
        for read in (99, 0, *range(3, 12)):
            assert archive.fetch_qualities(read).encode() == bytes(values[3000 * read :][:3000])


@pytest.mark.parametrize("sample", ["binned", "long"])
def test_both_decoders_judge_damage_alike(sample):
    values, lengths = SAMPLES[sample]
    payload, rng, residues = encode(values, lengths), random.Random(1), letters(len(values))
    for at in [*range(200), *range(200, len(payload), 97)]:
        with pytest.raises(CorruptError):
            decode(payload[:at], lengths)
        flipped = bytearray(payload)
        flipped[at] ^= 1 << rng.randrange(8)
        try:
            found = decode(flipped, lengths)[1].tobytes()
        except CorruptError:
            found = None
        assert found is None or len(found) == len(values)
        if at % 23 == 0:
            try:
                assert plain.decode(bytes(flipped), lengths.tolist(), residues.tobytes()) == found
            except Rejected:
                assert found is None


@pytest.mark.parametrize("longest", [1, 2, 3, 36, 151, 590])
def test_qualities_that_follow_each_other_are_told_by_their_bases(longest):
    rng = np.random.default_rng(longest)
    lengths = rng.integers(longest // 2, longest + 1, 900_000 // longest)
    residues = rng.choice(np.frombuffer(b"ACGT", np.uint8), lengths.sum())
    runs = np.repeat(rng.integers(50, 58, len(residues)), 16)[: len(residues)]
    values = (runs + 10 * (residues == ord("G"))).astype(np.uint8)
    payload = np.frombuffer(qualities.encode(values, lengths, residues, 3), np.uint8)
    decoded = qualities.decode(payload, lengths, lambda start, stop: residues[start:stop])
    assert np.array_equal(decoded, values)
    assert longest < 36 or len(payload) < 0.85 * len(qualities.encode(values, lengths, residues, 2))
