"""`dnz faidx` on lists as people save them, and on names that are given twice."""

import gc
import random
from pathlib import Path

import pytest

import dnacodecs

WANTED = b">a:1-2\nAC\n>b:1001-1002\nGT\n"
REGIONS = "a:1-2\nb:1001-1002\n"
BED = "a\t0\t2\nb\t1000\t1002\n"


@pytest.fixture
def faidx(dnz):
    text = b">a\nACGT\n>b\n" + b"A" * 1000 + b"GT\n>#c\nTT\n"
    Path("g.dnz").write_bytes(dnacodecs.compress(text, 1))
    return lambda option, listed: dnz("faidx", "g.dnz", option, "-", stdin=listed)


@pytest.mark.parametrize(("option", "listed"), [("-r", REGIONS), ("--bed", BED)])
def test_any_encoding_line_end_and_padding(faidx, option, listed):
    for text in (
        listed[:-1],
        "\ufeff" + listed.replace("\nb", "\n\ufeffb") + "\x1a",
        "# my regions\n\n " + listed.replace("\n", "\xa0 \t\n \n"),
    ):
        for encoding in ("utf-8", "utf-16", "utf-16-le", "utf-16-be"):
            for end in ("\n", "\r\n", "\r"):
                assert faidx(option, text.replace("\n", end).encode(encoding)) == (0, WANTED, "")


def test_a_region_in_quotes_and_a_name_like_a_comment(faidx):
    assert faidx("-r", b'"a:1-2"\n"b:1001-1002"\n#c:1-1\n')[1] == WANTED + b">#c:1-1\nT\n"


@pytest.mark.parametrize(
    "listed",
    [
        '"a"\t0\t2e+00\n"b"\t1e+03\t1.002e3\n',
        '"chrom" "start" "end"\n"a" 0 2\n"b" 1000 1002\n',
        "chr\tchromStart\tchromEnd\na\t0.0\t2.0\tx\t0\t*\nb\t1,000\t1 002\n\t\t\n",
        'a,0,2,"my, own"\nb,"1,000",1002,one of two\n,,\n',
        "a;0;2\nb; 1000; 1002\n",
    ],
)
def test_bed_from_r_pandas_and_spreadsheets(faidx, listed):
    assert faidx("--bed", listed.encode()) == (0, WANTED, "")


@pytest.mark.parametrize(
    ("option", "line", "said"),
    [
        ("--bed", "a\t0", "field 3 is missing"),
        ("--bed", "a\tNA\t2", "field 2, the start, is 'NA'"),
        ("--bed", "a\t0\t2.5", "field 3, the end, is '2.5', not a whole number"),
        ("--bed", "b\t0\t1.000", "thousands separator"),
        ("--bed", "b\t0\t1.23E+08", "may have rounded"),
        ("--bed", "a\t0\t2\tx\t0\tplus", "(field 6)"),
        ("--bed", "z\t0\t2", "no sequence named 'z' (field 1)"),
        ("-r", "a:x", "'x' is not a range"),
    ],
)
def test_a_bad_line_names_its_number_and_field(faidx, option, line, said):
    status, _, errors = faidx(option, f"# title\n\n{line}\n".encode())
    assert status and "standard input, line 3: " in errors and said in errors


def test_a_repeated_name_draws_one_warning(dnz):
    Path("x.dnz").write_bytes(dnacodecs.compress(b">a\nAC\n>b\nG\n" * 2, 1))
    status, _, errors = dnz("faidx", "x.dnz")
    assert (status, errors.count("\n")) == (0, 1) and "'a'" in errors and "1 more" in errors
    assert Path("x.fai").read_bytes() == b"a\t2\t3\t2\t3\nb\t1\t9\t1\t2\n"
    status, printed, errors = dnz("faidx", "x.dnz", "b", "b")
    assert (status, printed, errors.count("named 'b'")) == (0, b">b\nG\n" * 2, 1)


def test_the_index_outlives_the_last_reference_to_its_archive(tmp_path):
    rng = random.Random(0)
    text = b"".join(b">%x\nACGT\n" % rng.getrandbits(128) for _ in range(30_000))
    (tmp_path / "x.dnz").write_bytes(dnacodecs.compress(text, 1))
    pieces = dnacodecs.Archive(tmp_path / "x.dnz").fai()
    gc.collect()
    assert b"".join(pieces).count(b"\n") == 30_000


@pytest.mark.parametrize(
    "listed",
    [
        *("a\r\n\tb.fa \r\n \r\nc \r\n".encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le")),
        b"a\0b.fa\0c \0",
    ],
)
def test_a_list_of_files_is_read_likewise(dnz, listed):
    for name in ("a", "b.fa", "c", "c "):
        Path(name).write_bytes(b">a\nAC\n")
    assert dnz("pack", "-1", "-o", "all.dnz", "--files-from", "-", stdin=listed)[0] == 0
    assert list(dnacodecs.Collection("all.dnz")) == ["a", "b.fa", "c "]
