"""Workers read regular files, and nothing that comes out shows it."""

import io

import pytest

import dnacodecs
from dnacodecs.decode import parallel_reads
from faults.forging import flipped
from samples import dna, fasta, fastq

WINDOW = {"window": 70_000}


def with_long_headers():
    return b"".join(b">%s\n%s\n" % (dna(at * 997 % 30_000, at), dna(9000, at)) for at in range(120))


@pytest.mark.parametrize(
    ("make", "is_read_ahead"),
    [
        (lambda: fasta([dna(1_300_000), dna(1_400_001)], end=b"\r\n"), True),
        (lambda: fasta([dna(140_000)])[:140_000] * 20, True),
        (with_long_headers, True),
        (lambda: dna(2_500_000, 0, bytes(range(256))), True),
        (lambda: fastq([dna(900, seed) for seed in range(800)]), False),
    ],
    ids=["crlf", "whole blocks", "long headers", "binary", "reads"],
)
def test_reading_ahead_changes_no_byte(tmp_path, monkeypatch, make, is_read_ahead):
    text, read, sizes = make(), parallel_reads._read, []
    monkeypatch.setattr(
        parallel_reads, "_read", lambda *args: sizes.append(len(args[2])) or read(*args)
    )
    (tmp_path / "in").write_bytes(b"skipped" + text)
    with open(tmp_path / "in", "rb", buffering=len(text) % 2 * 4096) as file:
        file.read(7)
        archive = dnacodecs.compress_file(file, io.BytesIO(), 1, options=WINDOW, threads=6)
        assert file.read() == b""
    assert archive.getvalue() == dnacodecs.compress(text, 1, options=WINDOW, threads=1)
    assert (sum(sizes) > len(text) // 2) == is_read_ahead


@pytest.mark.parametrize("threads", [1, 6])
def test_large_bodies_are_read_and_checked(tmp_path, threads):
    text, path = fasta([dna(9_500_000)]), tmp_path / "g.dnz"
    blob = dnacodecs.compress(text, 1)

    def decoded(content):
        path.write_bytes(content)
        return dnacodecs.decompress_file(path, io.BytesIO(), threads).getvalue()

    assert decoded(blob + blob) == text + text
    for at in (5000, (1 << 20) + 9000, len(blob) - 99):
        with pytest.raises(dnacodecs.CorruptError, match=r"data in bytes .*bad checksum"):
            decoded(flipped(blob, at))
    with pytest.raises(dnacodecs.CorruptError, match="cut short"):
        decoded(blob[:-9000])
