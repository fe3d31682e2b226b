"""The quick way through reads of four plain lines agrees with the general one."""

import random
from itertools import accumulate

import numpy as np
import pytest

import dnacodecs
import reference_decoder
from dnacodecs.container.block import FASTQ, SLACK, BlockText
from dnacodecs.errors import CorruptError
from dnacodecs.formats import layout_forms
from dnacodecs.formats.assembly import UNPROVEN, Parts, assemble
from dnacodecs.formats.parse import parse, written
from dnacodecs.formats.records import find_starts, read_lengths, record_bounds
from reference_decoder import Rejected
from reference_decoder.fields import Fields
from reference_decoder.streams import instructions, lengths_of_reads, modelled_layout


def taken_apart(rng, lengths):
    reads = []
    for length in lengths:
        name, end = b"r" * rng.randrange(90), rng.choice([b"\n"] * 7 + [b"\r\n"])
        lines = b"@" + name, b"A" * length, b"+" + name * rng.randrange(2), b"I" * length
        reads.append(end.join(lines) + end)
    text = b"".join(reads)
    parser = parse(BlockText(np.frombuffer(text + bytes(SLACK), np.uint8), len(text), FASTQ))
    streams = parser.layout, parser.names, parser.residues, parser.qualities
    return reads, *(written(stream).copy() for stream in streams)


def assembled(layout, names, residues, qualities, size):
    text, padded = np.empty(size + SLACK, np.uint8), np.pad(residues, (0, SLACK))
    none, lists = np.empty(0, np.uint8), np.empty(5, np.int32)
    counts = len(residues), 0, False
    parts = Parts(layout, names, qualities, padded, *[none] * 5, lists, *counts, ord("@"), 0)
    return text[:size].tobytes() if assemble(parts, none, 0, text) == UNPROVEN else None


def test_lengths_of_every_width():
    rng = random.Random(1)
    lengths = rng.choices([1, 2, 63, 64, 65, 127, 128, 129, 16_383, 16_384], k=200)
    reads, layout, names, residues, qualities = taken_apart(rng, lengths)
    text, counts = b"".join(reads), (len(reads), len(residues))
    assert assembled(layout, names, residues, qualities, len(text)) == text
    assert read_lengths(layout, *counts).tolist() == lengths
    assert record_bounds(layout, *counts).tolist() == [0, 0, *accumulate(lengths)]
    starts = find_starts(layout, names, *counts, len(text))
    assert starts.text.tolist() == [0, *accumulate(map(len, reads[:-1]))]


def test_a_changed_layout_is_refused_or_read_as_the_format_page_says():
    rng = random.Random(2)
    reads, layout, names, residues, qualities = taken_apart(rng, [100, 200] * 8)
    size = sum(map(len, reads))
    for at in range(len(layout)):
        for bit in range(8):
            changed = layout.copy()
            changed[at] ^= 1 << bit
            assert assembled(changed, names, residues, qualities, size) != b"".join(reads)
            try:
                found = read_lengths(changed, len(reads), len(residues)).tolist()
                expected = lengths_of_reads(instructions(changed.tobytes()))
            except (CorruptError, Rejected):
                continue
            assert list(filter(None, found)) == list(filter(None, expected))


def trimmed(lengths, end=b"\n", plus=b"+"):
    return b"".join(end.join([b"@r", b"A" * size, plus, b"I" * size, b""]) for size in lengths)


@pytest.mark.parametrize(("end", "plus"), [(b"\n", b"+"), (b"\r\n", b"+r")])
def test_trimmed_reads_pay_only_for_their_lengths(end, plus):
    text = trimmed(random.Random(3).choices(range(100, 164), k=3000), end, plus)
    blob = dnacodecs.compress(text, 3, "twobit")
    flat = dnacodecs.compress(trimmed([132] * 3000, end, plus), 3, "twobit")
    assert len(blob) - len(flat) < 3000 * 6.3 / 8
    assert dnacodecs.decompress(blob) == reference_decoder.decode(blob) == text


def test_reads_that_are_not_all_alike_keep_their_layout():
    lengths = random.Random(4).choices(range(1, 99), k=300)
    for odd in (trimmed([0]), trimmed([9], b"\r\n"), trimmed([9], plus=b"+r"), b"\n"):
        text = trimmed(lengths) + odd + trimmed(lengths)
        assert dnacodecs.decompress(dnacodecs.compress(text, 3, "twobit")) == text


def test_both_decoders_judge_damaged_lengths_alike():
    lengths = np.array([5, 300, 70_000, 127, 128])
    layout = layout_forms._layout_of(lengths, 0x14)
    payload = layout_forms.encode_reads(layout, lengths)
    for at in range(len(payload)):
        flips = (bytes([payload[at] ^ 1 << bit]) + payload[at + 1 :] for bit in range(8))
        for damaged in (payload[:at] + rest for rest in (b"", payload[at:], *flips)):
            try:
                expected = modelled_layout(Fields(damaged), len(layout))
            except Rejected:
                expected = b""
            try:
                found = bytes(layout_forms.decode(np.frombuffer(damaged, np.uint8), len(layout)))
            except CorruptError:
                found = b""
            assert found == expected * (len(expected) == len(layout))
