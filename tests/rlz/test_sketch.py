"""The sketch tells how much of a block repeats earlier records."""

import numpy as np
import pytest

from dnacodecs.kernels.packing import pack
from dnacodecs.rlz.sketch import SPACING, RepeatSketch, take_samples
from samples import dna, reverse_complement

CODES = bytes.maketrans(b"ACGT", bytes(range(4)))
FIRST, OTHER = dna(500_000), dna(500_000, 1)


def samples_of(text, record_starts=(0,)):
    packed = pack(np.frombuffer(text.translate(CODES), np.uint8))
    return take_samples(packed, len(text), np.array(record_starts, np.int32))


def test_samples_are_as_sparse_as_they_are_said_to_be():
    assert 0.8 < len(samples_of(FIRST)) * SPACING / len(FIRST) < 1.2


@pytest.mark.parametrize(
    ("second", "share"),
    [(OTHER, 0), (b"ACG" + FIRST, 1), (reverse_complement(FIRST), 1), (OTHER + FIRST, 0.5)],
    ids=["unrelated", "shifted", "other strand", "half"],
)
def test_a_later_record(second, share):
    sketch = RepeatSketch()
    assert sketch.repeated_share(samples_of(FIRST)) == 0
    assert sketch.repeated_share(samples_of(second)) == pytest.approx(share, abs=0.06)


def test_a_record_counts_only_once_it_has_ended():
    sketch, blocks = RepeatSketch(), [samples_of(FIRST, starts) for starts in ([0], [], [], [0])]
    assert [round(sketch.repeated_share(block), 2) for block in blocks] == [0, 0, 0, 1]
