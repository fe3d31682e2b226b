"""Mangled annotated genomes, notes and models' payloads. Run it with NUMBA_BOUNDSCHECK=1.

Usage: python -m faults.fuzz_annotated FIRST_SEED COUNT
"""

import random
import sys
from collections import Counter

import numpy as np

import dnacodecs
from annotated_samples import WRITERS, proteome
from dnacodecs.container.block import EMBL, GENBANK, GFF, SLACK, BlockText
from dnacodecs.formats.annotated.join import find_starts, join_notes
from dnacodecs.formats.annotated.lines import exit_state, whole_records
from dnacodecs.formats.annotated.parser import notes_of
from dnacodecs.formats.join import NO_CONTEXT
from dnacodecs.formats.parse import parse, written
from samples import dna

PIECES = [
    *(b"\n", b"\r\n", b"\r", b"\t", b" ", b"\0", b"\xff", b'"', b"0", b"9" * 12, b"..", b"=", b"#"),
    *(b"\n//\n", b"\nORIGIN\n", b"\nSQ   \n", b"\nLOCUS ", b"\nID   ", b"\nVERSION ", b"\nSV ."),
    *(b"\n>", b"\n##gff-version 3\n", b"complement(", b"\n" + b" " * 21, b"\nFT   ", b"\n     "),
    b'/translation="',
]


def mangled(rng, text):
    text = bytearray(text)
    for _ in range(rng.choice([1, 2, 5, 40])):
        at, source = rng.randrange(len(text) + 1), rng.randrange(len(text) + 1)
        copied = text[source : source + rng.randrange(200)]
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), b"", copied])
        text[at : at + rng.choice([0, 1, len(piece), 30])] = piece
    return bytes(text[: rng.choice([None, None, rng.randrange(len(text) + 1)])]) or b"\n"


def padded(rng, data):
    return np.frombuffer(
        bytes(data) + rng.choice([b"a", b" ", b"\n", b"1"]) * SLACK, np.uint8
    ).copy()


def fuzz_block(rng, format, text):
    size, entry = len(text), rng.choice([0, 0, 1, 3])
    block_text = BlockText(padded(rng, text), size, format, entry)
    exit_state(block_text.buffer, size, format.code, entry)
    assert whole_records(block_text.buffer, size, rng.randint(1, size)) <= size
    parser = parse(block_text)
    notes, count = notes_of(block_text, parser).copy(), parser.residues.position
    residues, again = padded(rng, written(parser.residues)), padded(rng, bytes(size))
    assert join_notes(notes, residues, count, format, again, size)
    assert again[:size].tobytes() == text and len(notes) <= 3 * size + 16
    find_starts(written(parser.layout), written(parser.names), parser.records, count, size)
    for _ in range(10):
        forged = np.frombuffer(mangled(rng, notes.tobytes()), np.uint8)
        is_sound = join_notes(forged, residues, count, format, again, size)
        yield "notes followed" if is_sound else "notes refused"


def fuzz_model(rng, name, text):
    model, data = dnacodecs.get_model(name)(), np.frombuffer(text, np.uint8)
    if payload := model.encode(data, NO_CONTEXT):
        assert bytes(model.decode(np.frombuffer(payload, np.uint8), len(data), NO_CONTEXT)) == text
        try:
            model.decode(np.frombuffer(mangled(rng, payload), np.uint8), len(data), NO_CONTEXT)
        except dnacodecs.CorruptError:
            yield "payloads refused"


def fuzz(seeds):
    outcomes = Counter()
    for rng in map(random.Random, seeds):
        format = rng.choice([GENBANK, EMBL, GFF])
        sequence = dna(rng.choice([7, 60, 1500, 4000]), rng.randrange(99), b"ACGT" * 50 + b"N")
        text = WRITERS[format.label]("AB1", sequence, rng.randrange(99)) * rng.randint(1, 2)
        text = text.replace(b"\n", rng.choice([b"\n", b"\n", b"\r\n"]))
        for _ in range(10):
            outcomes.update(fuzz_block(rng, format, mangled(rng, text)))
        if rng.random() < 0.2:
            outcomes.update(fuzz_model(rng, "textmix", mangled(rng, text)))
            outcomes.update(fuzz_model(rng, "protein", mangled(rng, proteome(4) * 2)))
    return dict(outcomes)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print(fuzz(range(first, first + count)))
