"""The flags and reflexes that people bring from gzip, pigz and bgzip."""

import bz2
import gzip
import io
import lzma
import os
import random
import shutil
import subprocess
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.jit import native
from faults.forging import flipped
from faults.processes import DNZ
from samples import dna, fasta

TEXT = fasta([dna(3000), dna(500)])


@pytest.fixture(autouse=True)
def _files(dnz):
    Path("x.fa").write_bytes(TEXT)
    Path("a.dnz").write_bytes(dnacodecs.compress(TEXT))


def tree(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*.*"))


@pytest.mark.parametrize("words", ["--to-stdout", "-nc", "-c -@ 2", "-c@2", "-cp2", "-kc3 -p 1"])
def test_flags(dnz, words):
    assert dnz(*words.split(), "x.fa") == (0, Path("a.dnz").read_bytes(), "")


def test_recursion(dnz):
    os.makedirs("d/e/empty")
    left = [".x.0123456789ab.part", "e/link.fa", "e/loop.d", "pipe.fa"]
    Path("d", left[0]).touch()
    os.symlink("../../x.fa", "d/e/link.fa")
    os.symlink("..", "d/e/loop.d")
    os.mkfifo("d/pipe.fa")
    shutil.copy("x.fa", "d/e/one.fa")
    Path("d/two.fa.gz").write_bytes(gzip.compress(TEXT))
    status, _, said = dnz("d")
    assert (status, "-r" in said) == (1, True)
    for _ in range(2):
        assert dnz("-r", "--rm", "d") == (0, b"", "")
        assert tree("d") == sorted([*left, "e/one.fa.dnz", "two.fa.dnz"])
    Path("d/notes.txt").write_text("notes")
    assert (dnz("-rt", "d"), dnz("-rdc", "d", "a.dnz")[1]) == ((0, b"", ""), TEXT * 3)
    assert len(dnz("-rlq", "d")[1].splitlines()) == 2
    assert dnz("-rd", "--rm", "--text", "d", "missing.dnz")[0] == 1
    assert tree("d") == sorted([*left, "e/one.fa", "two.fa", "notes.txt"])
    assert dnz("-r", "d/e/empty", stdin=TEXT) == (0, b"", "")
    assert dnz("-r", "d", "-o", "all.dnz")[0] == 2


def test_suffix(dnz):
    assert dnz("-S", ".z", "--rm", "x.fa") == (0, b"", "")
    assert "already an archive" in dnz("-S.z", "x.fa.z")[2]
    assert "does not end in .dnz" in dnz("-d", "x.fa.z")[2]
    assert dnz("-lS.z", "x.fa.z")[1].endswith(b" x.fa\n")
    assert dnz("-d", "--suffix=.z", "--rm", "x.fa.z", "a.dnz") == (0, b"", "")
    assert Path("x.fa").read_bytes() == Path("a").read_bytes() == TEXT
    assert dnz("-S", "", "x.fa")[0] == dnz("-S", "/x", "x.fa")[0] == 2


def test_two_archives_with_one_output_name(dnz):
    Path("a.z").write_bytes(dnacodecs.compress(b"other"))
    assert "skipped" in dnz("-dfS.z", "--rm", "a.dnz", "a.z")[2]
    assert Path("a").read_bytes() == TEXT and os.path.exists("a.z")


def test_list(dnz):
    size, blob = os.path.getsize("a.dnz"), Path("a.dnz").read_bytes()
    saved = f"{1 - size / len(TEXT):.1%}"
    status, out, said = dnz("-l", "a.dnz", "x.fa", "a.dnz")
    assert [line.split() for line in out.decode().splitlines()] == [
        ["compressed", "uncompressed", "ratio", "uncompressed_name"],
        *[[str(size), str(len(TEXT)), saved, "a"]] * 2,
        [str(2 * size), str(2 * len(TEXT)), saved, "(totals)"],
    ]
    assert (status, said) == (1, "dnz: x.fa: not a .dnz archive: it is plain FASTA\n")
    assert dnz("-lv", stdin=blob)[1].split()[-3:] == [b"2", b"3500", b"stdout"]
    assert dnz("-lq", stdin=dnacodecs.compress(b""))[1].split()[1:3] == [b"0", b"0.0%"]
    piped = subprocess.check_output([*DNZ, "-lq"], input=blob)
    assert piped.split()[:2] == [b"%d" % size, b"%d" % len(TEXT)]


@pytest.mark.parametrize("text", [TEXT, b"", b"A", b"\x89PNG\r\n", bytes(9)], ids=len)
def test_dcf_gives_the_text_of_any_file(dnz, text):
    Path("plain").write_bytes(text)
    Path("packed.gz").write_bytes(gzip.compress(text))
    assert dnz("-dcf", "plain", "a.dnz", "packed.gz") == (0, text + TEXT + text, "")
    assert dnz("-df", stdin=text) == (0, text, "")
    assert dnz("-dc", "plain")[0] == dnz("-tcf", "plain")[0] == dnz("-dfo", "y", "plain")[0] == 1


def test_dcf_passes_on_no_damaged_archive_and_keeps_the_cap(dnz):
    blob = Path("a.dnz").read_bytes()
    for damaged in (blob[:2], blob[:-3], flipped(blob, 0), flipped(blob, 4)):
        assert dnz("-dcf", stdin=damaged)[0] == 1
    for damaged in (b"", bytes(512) + blob[512:]):
        Path("a.dnz").write_bytes(damaged)
        assert dnz("-dcf", "a.dnz")[:2] == (1, b"")
    assert "cap" in dnz("-dcf", "--max-size", "99", "x.fa")[2]


@pytest.mark.parametrize("size", [0, 2, 500_000])
def test_decompressing_to_a_gz_name_writes_bgzf(dnz, size):
    from Bio import bgzf

    text = random.Random(1).randbytes(size)
    Path("a.dnz").write_bytes(dnacodecs.compress(text))
    dnacodecs.decompress_file("a.dnz", "one.bgz", threads=1)
    assert dnz("-dT3", "--rm", "a.dnz", "-o", "y.fa.GZ") == (0, b"", "")
    assert Path("y.fa.GZ").read_bytes() == Path("one.bgz").read_bytes()
    assert gzip.decompress(Path("y.fa.GZ").read_bytes()) == text and not os.path.exists("a.dnz")
    with open("y.fa.GZ", "rb") as file:
        sizes = [block[3] for block in bgzf.BgzfBlocks(file)]
    assert (sum(sizes), sizes[-1]) == (size, 0)


@pytest.mark.parametrize("content", [gzip.compress(TEXT), TEXT], ids=["gzip", "misnamed"])
def test_a_raw_gz_comes_back_as_it_was(dnz, content):
    Path("y.gz").write_bytes(content)
    assert dnz("--raw", "--rm", "y.gz") == (0, b"", "")
    assert dnz("-d", "y.gz.dnz", "-o", "other.gz") == dnz("-d", "--rm", "y.gz.dnz") == (0, b"", "")
    assert Path("y.gz").read_bytes() == content
    assert gzip.decompress(Path("other.gz").read_bytes()) == TEXT


def test_misleading_output_names_get_a_notice(dnz):
    for words in (["-o", "y.gz"], ["-S", ".zst"]):
        status, _, said = dnz("x.fa", *words)
        assert (status, "is a .dnz archive" in said) == (0, True)
    assert "y.xz was not compressed" in dnz("-d", "a.dnz", "-o", "y.xz")[2]
    assert dnz("-qf", "x.fa", "-o", "y.gz")[2] == ""


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (gzip.compress(TEXT), "a gzip file"),
        (bz2.compress(TEXT), "a bzip2 file"),
        (lzma.compress(TEXT), "an xz file"),
        (b"PK\3\4" + bytes(99), "a zip file"),
        (b"<!DOCTYPE html>", "a page of HTML or XML"),
        (b"@r\nA\n+\nI\n", "plain FASTQ"),
        (b"", "empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_an_archive_is_named(dnz, content, kind):
    Path("y").write_bytes(content)
    for words in ("-d", "-dc", "-t", "-l", "info", "faidx"):
        status, _, said = dnz(words, "y")
        assert (status, f"not a .dnz archive: it is {kind}\n" in said) == (1, True)
    with pytest.raises(dnacodecs.CorruptError, match=kind):
        dnacodecs.Archive(io.BytesIO(content))


def test_info_reads_as_english(dnz):
    Path("a.dnz").write_bytes(one := dnacodecs.compress(b">a\nA\n"))
    Path("b.dnz").write_bytes(one * 2)
    lines = dnz("info", "a.dnz")[1].decode().splitlines()
    assert lines[1].endswith("FASTA, 1 record, 1 base") and lines[5].endswith(
        "1 window in 1 member"
    )
    assert lines[6] == "  streams"
    assert sum(int(line.split("byte")[0].split()[-1]) for line in lines[7:]) == len(one)
    assert b"2 windows in 2 members" in dnz("info", "b.dnz")[1]


@pytest.mark.parametrize(("flags", "is_said"), [("-c", False), ("-cv", True), ("-cvq", False)])
def test_the_notice_about_compiling(dnz, monkeypatch, flags, is_said):
    def compile_something(*_, **__):
        for listener in list(native.compile_listeners):
            listener()

    native.compile_listeners.clear()
    monkeypatch.setattr(dnacodecs, "compress_file", compile_something)
    assert dnz(flags, "x.fa", "x.fa")[2].count("compiling") == is_said
