"""The quick way through reads of four plain lines agrees with the general one."""

import random
from itertools import accumulate

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels.varint import ByteStream
from dnacodecs.text.assembly import Assembler, Residues, assemble
from dnacodecs.text.block import FASTQ, SLACK, Piece
from dnacodecs.text.joining import _no_renderer
from dnacodecs.text.records import find_starts, read_lengths, record_bounds
from dnacodecs.text.splitting import parse, written
from reference_decoder import Rejected
from reference_decoder.streams import instructions, lengths_of_reads


def taken_apart(rng, lengths):
    reads = []
    for length in lengths:
        name, end = b"r" * rng.randrange(90), rng.choice([b"\n"] * 7 + [b"\r\n"])
        lines = b"@" + name, b"A" * length, b"+" + name * rng.randrange(2), b"I" * length
        reads.append(end.join(lines) + end)
    text = b"".join(reads)
    parser = parse(Piece(np.frombuffer(text + bytes(SLACK), np.uint8), len(text), FASTQ))
    streams = parser.layout, parser.names, parser.residues, parser.qualities
    return reads, *(written(stream).copy() for stream in streams)


def assembled(layout, names, residues, qualities, size):
    text, padded = np.empty(size + SLACK, np.uint8), np.pad(residues, (0, SLACK))
    whole = Residues(_no_renderer(), 0, len(residues), padded, False)
    layout, names, qualities = map(ByteStream, (layout, names, qualities))
    assembler = Assembler(layout, names, whole, qualities, ByteStream(text), ord("@"))
    return text[:size].tobytes() if assemble(assembler) else None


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
