"""Lines of any width come back, whatever stretches of case and symbols cross them."""

import re

import numpy as np
import pytest

import dnacodecs
from dnacodecs.container.block import FASTA, SLACK, BlockText
from dnacodecs.formats import assembly, join
from dnacodecs.formats.parse import parse, written
from dnacodecs.formats.records import shared_length
from samples import dna, fasta


def patchwork(seed):
    rng, kinds = np.random.default_rng(seed), [b"ACGT", b"acgt", b"ACGU", b"acgu", b"N", b"n", b"R"]
    sizes = rng.choice([1, 31, 64, 65, 700, 9000], 60)
    return b"".join(
        dna(size, at, kinds[rng.integers(7) * (at % 2)]) for at, size in enumerate(sizes)
    )


@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("width", [1, 31, 32, 33, 60, 64, 65, 80, 96, 97, 8192, 8193, 10**6])
def test_the_kernel_proves_its_own_text(monkeypatch, width, end):
    endings = []

    def noting(*arguments):
        endings.append(assembly.assemble(*arguments))
        return endings[-1]

    text = fasta([patchwork(width), b"", patchwork(0)], width, end)
    blob = dnacodecs.compress(text, 1)
    monkeypatch.setattr(join, "assemble", noting)
    assert dnacodecs.decompress(blob) == text
    assert endings == [assembly.PROVEN]


@pytest.mark.parametrize(
    ("lengths", "shared"),
    [
        ([90, 90], 90),
        ([90, 90, 90, 7], 90),
        ([90], 0),
        ([90, 7], 0),
        ([90, 90, 91], 0),
        ([7, 90, 90], 0),
        ([90, 7, 90, 90], 0),
    ],
)
@pytest.mark.parametrize("lead", [b"", b"ACGT\n"])
def test_the_length_that_records_share(lead, lengths, shared):
    text = lead + re.sub(b"\n>", b"\n;a comment\n>", fasta(map(dna, lengths)))
    parser = parse(BlockText(np.frombuffer(text + bytes(SLACK), np.uint8), len(text), FASTA))
    assert shared_length(written(parser.layout)) == shared
