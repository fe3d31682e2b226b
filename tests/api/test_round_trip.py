"""Any bytes come back, and any region is a slice of them."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dnacodecs
from samples import TINY, dna, fasta, fasta_records, fasta_texts, fastq, genome

tiny_options = st.fixed_dictionaries({"window": st.integers(1, 700), "frame": st.just(32)})
levels = st.sampled_from([1, 2, 3, 6])
fragments = st.sampled_from(
    [
        b">",
        b"@",
        b"+",
        b"\n",
        b"\r",
        b" ",
        b"ACGT",
        b"IIII",
        b"\0",
        b"\xef\xbb\xbf",
        b"@r\nAC\n+\nII\n",
    ]
)


@settings(max_examples=300)
@given(
    st.binary(max_size=300) | st.lists(fragments, max_size=60).map(b"".join), levels, tiny_options
)
def test_any_bytes(data, level, options):
    archive = dnacodecs.compress(data, level, options=options, threads=1)
    assert dnacodecs.decompress(archive, threads=1) == data
    assert dnacodecs.Archive(io.BytesIO(archive)).read(3, 200) == data[3:200]


@settings(max_examples=200)
@given(fasta_texts, levels, tiny_options, st.sampled_from([0, 1 << 20]), st.randoms())
def test_fasta_and_its_regions(text, level, options, cache_size, random):
    blob = dnacodecs.compress(text, level, options=options, threads=1)
    assert dnacodecs.decompress(blob, threads=1) == text
    archive = dnacodecs.Archive(io.BytesIO(blob), cache_size=cache_size, threads=1)
    records = fasta_records(text)
    assert archive.headers == [header for header, _ in records]
    assert archive.lengths == [len(sequence) for _, sequence in records]
    for number, (header, sequence) in enumerate(records):
        start = random.randint(0, len(sequence))
        stop = random.randint(start, len(sequence) + 2)
        assert archive.fetch(number, start, stop) == sequence[start:stop]
        assert fasta_records(archive.read(*archive.text_range(number)))[0] == (header, sequence)


@given(st.lists(st.integers(0, 500), min_size=1, max_size=12), levels, tiny_options, st.booleans())
def test_fastq_and_its_regions(lengths, level, options, is_odd):
    reads = [dna(length, number, b"ACGTACGTN") for number, length in enumerate(lengths)]
    text = fastq(reads, b"\r\n" if is_odd else b"\n", repeats_name=is_odd)
    blob = dnacodecs.compress(text, level, options=options)
    assert dnacodecs.decompress(blob) == text
    archive, qualities = dnacodecs.Archive(io.BytesIO(blob)), text.splitlines()[3::4]
    for number, read in enumerate(reads):
        assert archive.fetch(f"read.{number}", 2) == read[2:].decode()
        assert archive.fetch_qualities(number, 1, 90) == qualities[number][1:90].decode()


@pytest.mark.parametrize("level", range(1, 7))
@pytest.mark.parametrize("frame", [32, 256, 8192])
def test_regions_that_follow_chains_of_copies(level, frame):
    sequence = genome(150_000, seed=level)
    blob = dnacodecs.compress(fasta([sequence]), level, options={"frame": frame})
    assert dnacodecs.decompress(blob) == fasta([sequence])
    archive = dnacodecs.Archive(io.BytesIO(blob), cache_size=0)
    for start in np.random.default_rng(frame).integers(0, len(sequence), 150).tolist():
        stop = start + 1 + start % 700
        assert archive.fetch(0, start, stop) == sequence[start:stop].decode()


@pytest.mark.parametrize("level", [1, 3, 6])
def test_threads_change_nothing(level):
    pieces = [genome(300_000, seed % 3) + dna(250_000, seed) for seed in range(9)]
    text = fasta(pieces)  # Enough for two blocks, and for waves of several slices.
    archives = {dnacodecs.compress(text, level, threads=threads) for threads in (1, 2, 5)}
    assert len(archives) == 1
    assert dnacodecs.decompress(archives.pop(), threads=5) == text


@pytest.mark.parametrize("make", [fasta, fastq])
@pytest.mark.parametrize("size", [7, 4096, 65_537])
def test_the_sizes_of_writes_change_nothing(make, size):
    text, options = make([genome(9000, seed) for seed in range(12)]), {"window": 20_000}
    written = io.BytesIO()
    with dnacodecs.open(written, "wb", options=options) as file:
        for at in range(0, len(text), size):
            file.write(text[at : at + size])
    assert written.getvalue() == dnacodecs.compress(text, options=options)


def test_a_read_longer_than_a_block():
    reads = [dna(50), dna(200_000), dna(50)]
    blob = dnacodecs.compress(fastq(reads), options={"window": 1000})
    assert dnacodecs.decompress(blob) == fastq(reads)
    assert dnacodecs.Archive(io.BytesIO(blob)).lengths == [50, 200_000, 50]


def test_joined_archives_are_one():
    first, second = fasta([dna(700)]), fasta([dna(900)]).replace(b"seq0", b"other")
    parts = [first, b"", b"ACGTN\n", second]
    blob = b"".join(
        dnacodecs.compress(part, level, options=TINY) for level, part in enumerate(parts, 1)
    )
    assert dnacodecs.decompress(blob) == b"".join(parts)
    archive = dnacodecs.Archive(io.BytesIO(blob))
    assert (archive.names, archive.lengths) == (["seq0", "other"], [705, 900])
    assert archive.fetch("seq0", 698) == dna(700)[698:].decode() + "ACGTN"


@pytest.mark.parametrize("parts", [(b">a\nAC", b">b\nGT\n"), (b">a par", b"t\nGT\n")])
def test_archives_joined_inside_a_line_offer_no_wrong_records(parts):
    archive = dnacodecs.Archive(io.BytesIO(b"".join(map(dnacodecs.compress, parts))))
    assert archive.read() == b"".join(parts)
    with pytest.raises(dnacodecs.NoRecordsError, match=f"byte {len(parts[0])}"):
        len(archive)


@pytest.mark.parametrize("width", [1, 60, 1023, 1024, 1025, 8192, 30_000])
def test_lines_of_any_width_between_marks(width):
    letters = b"".join(dna(2500, n) + b"N" * n + dna(7 * n, n).lower() for n in range(25))
    text = fasta([letters, letters[:5], letters[9:]], width) + fasta([letters])
    assert dnacodecs.decompress(dnacodecs.compress(text, 1)) == text
