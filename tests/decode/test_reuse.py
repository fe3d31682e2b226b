"""The files of a collection are opened by path without reading its tables again."""

import contextlib
import os
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.decode import contents
from samples import dna, fasta, mutated

GENOME = dna(400_000)


@pytest.fixture(autouse=True)
def _packed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pack(GENOME, mutated(GENOME, 0.01))


def pack(*genomes, **options):
    for name, genome in zip("ab", genomes, strict=True):
        Path(f"{name}.fa").write_bytes(fasta([genome]))
    dnacodecs.pack(["a.fa", "b.fa"], "all.dnz", overwrite=True, **options)


def region(name, start=1000):
    with dnacodecs.Archive(f"all.dnz/{name}") as archive:
        return archive.fetch(0, start, start + 50).encode()


def test_the_tables_are_read_once(monkeypatch):
    region("a.fa")
    monkeypatch.setattr(contents, "Listing", None)
    with dnacodecs.open("all.dnz/b.fa") as file:
        assert file.read() == Path("b.fa").read_bytes()
    assert region("a.fa") == GENOME[1000:1050]


def test_no_descriptor_of_an_earlier_opening_is_used():
    pack(GENOME, dna(400_000, 7), level=1)
    region("a.fa")
    with contextlib.ExitStack() as stack:
        for _ in range(3):
            stack.enter_context(open("b.fa", "rb"))
        assert region("a.fa", 300_000) == GENOME[300_000:300_050]


def test_a_collection_that_was_written_over_is_read_anew():
    region("a.fa")
    os.rename("all.dnz", "old.dnz")
    pack(GENOME[::-1], GENOME)
    Path("old.dnz").write_bytes(Path("all.dnz").read_bytes())
    os.replace("old.dnz", "all.dnz")
    assert region("a.fa") == GENOME[::-1][1000:1050]


def test_two_that_are_open_share_nothing():
    region("a.fa")
    one, other = dnacodecs.Archive("all.dnz/a.fa"), dnacodecs.Archive("all.dnz/b.fa")
    pieces = one.fai()
    one.close()
    assert other.read() == Path("b.fa").read_bytes()
    with pytest.raises(dnacodecs.OptionError, match="closed"):
        next(pieces)


def test_each_opening_finds_its_own_reference():
    Path("ref.fa").write_bytes(fasta([GENOME]))
    pack(mutated(GENOME, 0.01), mutated(GENOME, 0.02), reference="ref.fa")
    region("a.fa")
    os.remove("ref.fa")
    with pytest.raises(dnacodecs.NoReferenceError):
        region("a.fa")
