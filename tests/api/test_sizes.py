"""What things cost, on generated input. Real genomes are in benchmarks/."""

import lzma

import numpy as np
import pytest

import dnacodecs
from dnacodecs.api.summary import summarise
from dnacodecs.kernels import zstd
from samples import LAMBDA, ROOT, dna, fasta, fastq, mutated, reverse_complement

SEQUENCE = dna(200_000)


def size(text, level=3):
    blob = dnacodecs.compress(text, level)
    assert dnacodecs.decompress(blob) == text
    return len(blob)


@pytest.mark.parametrize("level", [1, 3, 6])
def test_one_record_pays_at_most_100_bytes(level, tmp_path):
    summary = summarise(dnacodecs.compress_file(LAMBDA, tmp_path / "a.dnz", level))
    header = LAMBDA.read_bytes().partition(b"\n")[0]
    assert summary["archive_bytes"] - summary["streams"]["bases"] - len(header) <= 100


@pytest.mark.parametrize("level", range(2, 7))
@pytest.mark.parametrize("strand", [bytes, reverse_complement])
def test_an_approximate_repeat_is_nearly_free(level, strand):
    again = strand(mutated(SEQUENCE, 0.01, indels=40))
    assert size(fasta([SEQUENCE, again]), level) < 1.07 * len(SEQUENCE) / 4


@pytest.mark.parametrize("unit", [b"A", b"CA", dna(171)])
def test_tandem_repeats_take_a_tenth_of_two_bits(unit):
    assert size(fasta([unit * (500_000 // len(unit))])) < 500_000 / 4 / 10


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.replace(b"T", b"U"),
        bytes.lower,
        lambda text: text[:6113] + b"\nsomeone's stray line\n" + text[6113:],
        lambda text: text.partition(b"\n")[2],
        lambda text: b"\0binary\0" + text,
    ],
    ids=["crlf", "rna", "lower", "stray", "no header", "inside a tar"],
)
def test_small_oddities_cost_under_one_percent(change):
    assert size(change(fasta([SEQUENCE]))) < 1.01 * size(fasta([SEQUENCE]))


def half_masked():
    is_lower = np.cumsum(np.random.default_rng(0).random(len(SEQUENCE)) < 1 / 300) % 2
    return [(np.frombuffer(SEQUENCE, np.uint8) + 32 * is_lower).astype(np.uint8).tobytes()]


def alignment():
    rng, rows = np.random.default_rng(0), [dna(2000)]
    for row in range(150):
        parent = rows[rng.integers(len(rows))]
        child, gap = bytearray(mutated(parent, 0.01, row)), rng.integers(1990)
        child[gap : gap + 6] = b"-" * 6
        rows.append(bytes(child))
    return rows


@pytest.mark.parametrize(
    "records",
    [
        half_masked(),
        [dna(99_000, 0, b"ACGT" * 6 + b"RYSWKMBDHVN")],
        [dna(99_000, 0, b"ACGT--.")],
        alignment(),
    ],
    ids=["masked", "iupac", "gaps", "alignment"],
)
def test_no_larger_than_xz(records):
    assert size(fasta(records)) <= len(lzma.compress(fasta(records), preset=9))


def test_protein_and_prose_are_no_larger_than_zstd():
    proteins = fasta([dna(100 + n, n, b"ACDEFGHIKLMNPQRSTVWYLAS") for n in range(300)])
    prose = b"".join(path.read_bytes() for path in sorted(ROOT.glob("docs/*.md")))
    for text in (proteins, prose, b"> quoted\n" + prose):
        assert size(text) <= len(zstd.compress(text, 3))


@pytest.mark.parametrize("start", [b"", b">", b"@"])
def test_random_bytes_grow_by_under_a_thousandth(start):
    assert size(start + np.random.default_rng(0).bytes(1_000_000)) < 1_001_000


def test_a_repeated_name_costs_nothing():
    reads = [dna(100, number) for number in range(2000)]
    assert size(fastq(reads, repeats_name=True)) <= size(fastq(reads)) + 2
