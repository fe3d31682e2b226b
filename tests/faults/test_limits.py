"""What a small file declares is not trusted."""

import io
import random
import sys

import pytest

import dnacodecs
from dnacodecs import Archive, CorruptError, LimitError
from faults import inputs
from faults.forging import flipped, member_of, parts_of, windows_of
from faults.processes import python


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_huge_declarations_are_refused_under_caps_on_memory_and_time():
    outcomes = python("-m", "faults.bombs").splitlines()
    assert len(outcomes) > 80
    assert [line for line in outcomes if ": refused: " not in line] == []


def test_a_chain_of_copies_longer_than_declared_is_not_followed():
    sequence = inputs.letters(random.Random(6), 40_000) * 2
    parts = parts_of(*windows_of(dnacodecs.compress(b">s\n" + sequence))[0])
    parts.payload = b"\0" + parts.payload[1:]
    with Archive(io.BytesIO(member_of([parts.chunk()])), cache_size=0) as archive:
        assert archive.fetch("s", 0, 99).encode() == sequence[:99]
        with pytest.raises(CorruptError, match="chain of copies"):
            archive.fetch("s", 70_000, 70_099)


@pytest.mark.parametrize("size", [8, 1_234_567])
def test_no_index_is_made_from_a_layout_of_another_size_than_declared(size):
    text = b">s\n" + inputs.letters(random.Random(7), 123_456) + b"\n"
    parts = parts_of(*windows_of(dnacodecs.compress(text))[0])
    parts.blocks[0] = parts.blocks[0]._replace(size=size, residues=4, bases=4)
    with (
        Archive(io.BytesIO(member_of([parts.chunk()]))) as archive,
        pytest.raises(CorruptError, match=r"block 0 .* layout does not fit its size"),
    ):
        list(archive.fai())


def test_the_cap_on_output_acts_before_decoding_and_across_members():
    blob = dnacodecs.compress(b">s\nACGT\n" * 100)
    assert len(dnacodecs.decompress(blob * 2, max_size=1600)) == 1600
    with pytest.raises(LimitError):
        dnacodecs.decompress(blob * 2, max_size=1599)
    [(window, _)] = windows_of(blob)
    with pytest.raises(LimitError):
        dnacodecs.decompress(flipped(blob, window.chunk.body_offset), max_size=799)
