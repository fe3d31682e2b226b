"""Generated sequences and files, and plain ways to read them."""

import re
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

ROOT = Path(__file__).parent.parent
LAMBDA = ROOT / "examples" / "lambda_virus.fa"
COMPLEMENT = bytes.maketrans(b"ACGTacgt", b"TGCAtgca")
#: Makes every boundary of a block, a window and a frame fall inside a small file.
TINY = {"window": 333, "frame": 32}


def dna(length, seed=0, letters=b"ACGT"):
    rng = np.random.default_rng([length, seed])
    return rng.choice(np.frombuffer(letters, np.uint8), length).tobytes()


def mutated(sequence, rate, seed=0, indels=0):
    rng, changed = np.random.default_rng(seed), bytearray(sequence)
    for at in np.flatnonzero(rng.random(len(changed)) < rate):
        changed[at] = b"ACGT"[rng.integers(4)]
    for at in rng.integers(0, len(changed), indels):
        changed[at : at + rng.integers(4)] = dna(rng.integers(4), at)
    return bytes(changed)


def reverse_complement(sequence):
    return sequence.translate(COMPLEMENT)[::-1]


def genome(length, seed=0):
    """Copies of copies on both strands, with substitutions, indels and tandem repeats."""
    rng, sequence = np.random.default_rng(seed), dna(200, seed)
    while len(sequence) < length:
        start, size, kind = (
            rng.integers(len(sequence) - 50),
            rng.integers(50, 1500),
            rng.integers(8),
        )
        piece = mutated(sequence[start : start + size], rng.choice([0, 0.01, 0.1]), start, kind % 3)
        if kind < 2:
            piece = dna(size, start)
        elif kind == 2:
            piece = piece[: rng.integers(1, 40)] * 20
        sequence += reverse_complement(piece) if kind > 5 else piece
    return sequence[:length]


def fasta(sequences, width=60, end=b"\n"):
    return b"".join(
        b">seq%d a note%s" % (number, end)
        + b"".join(sequence[at : at + width] + end for at in range(0, len(sequence), width))
        for number, sequence in enumerate(sequences)
    )


def fastq(sequences, end=b"\n", repeats_name=False):
    return b"".join(
        end.join([b"@read.%d x" % n, bases, b"+" + b"read.%d x" % n * repeats_name, quality, b""])
        for n, bases in enumerate(sequences)
        for quality in [dna(len(bases), n, b"IIIIFF@+#")]
    )


def fasta_records(text):
    """(header, sequence) pairs, by the rules of docs/format.md."""
    records = []
    for line in re.split(rb"[\r\n]", text):
        first = line.removeprefix(b"\xef\xbb\xbf").lstrip(b" \t")[:1]
        if first == b">":
            records.append([line.partition(b">")[2], b""])
        elif records and first not in (b";", b"#"):
            records[-1][1] += line.translate(None, b" \t")
    return [(h.decode("utf-8", "surrogateescape"), s.decode("latin-1")) for h, s in records]


_runs = st.one_of(
    st.builds(dna, st.integers(0, 400), st.integers(0, 3)),
    st.builds(
        dna, st.integers(0, 90), st.just(0), st.sampled_from([b"acgt", b"ACGU", b"AcNn-RT*"])
    ),
    st.builds(
        bytes.__mul__, st.sampled_from([b"N", b"n", b"A", b"ac", b"\xe9"]), st.integers(1, 150)
    ),
    st.sampled_from([b"\n", b"\n", b"\r\n", b"\r", b" ", b"\t", b"\n\n"]),
)
_headers = st.builds(bytes.__mul__, st.binary(max_size=12), st.sampled_from([1, 1, 1, 70])).map(
    lambda header: b"\n>" + header.translate(None, b"\r\n") + b"\n"
)
#: FASTA with every kind of residue and of layout.
fasta_texts = st.lists(_runs | _runs | _headers, max_size=25).map(
    lambda p: b">first\n" + b"".join(p)
)
