"""`Archive`, on files as people have them."""

import io
import json
import pickle
import runpy
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dnacodecs
from samples import ROOT, TINY, dna, fasta, fastq, genome

ONE, TWO = dna(250), dna(120)
CLEAN = fasta([ONE, TWO])
SHARED = ROOT.parent / "shared"


def opened(text, options=None, **settings):
    return dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text, options=options)), **settings)


@pytest.mark.parametrize("options", [None, TINY, {"window": 9}])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN[:-1],
        fasta([ONE, TWO], end=b"\r\n"),
        fasta([ONE, TWO], end=b"\r"),
        fasta([ONE, TWO], end=b" \t \n\n"),
        fasta([ONE, TWO], width=1),
        b"\xef\xbb\xbf" + CLEAN,
        CLEAN.replace(b">", b"\xef\xbb\xbf>"),
        b"; a title\n# and a comment\n" + CLEAN,
        CLEAN.replace(b">", b">  ").replace(b" a note", b"\t5'->3' \xfc" + b"long " * 200),
        CLEAN.replace(b"AC", b"A C"),
    ],
    ids=lambda text: str(len(text)),
)
def test_layout_changes_no_record(text, options):
    archive = opened(text, options)
    assert archive.read() == text
    assert (archive.names, archive.lengths) == (["seq0", "seq1"], [250, 120])
    assert [archive.fetch(name).encode() for name in archive] == [ONE, TWO]


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("Dear Sir".encode("utf-16"), "line 1 .*UTF-16"),
        (b"ID   X_ECOLI    Reviewed;    4 AA.\nSQ   SEQUENCE\n     MKLV\n//\n", "Swiss-Prot"),
        (b"@HD\tVN:1.6\n@SQ\tSN:a\tLN:9\n", "SAM"),
        (ONE, "no header"),
        (CLEAN[:-1] + CLEAN, r"line 9 \(byte 402\).*'>' inside"),
        (CLEAN + b"AC\0GT\n", "line 10 .*NUL"),
        (fastq([ONE, TWO])[:-9], "line 5 .*cut off"),
    ],
    ids=["utf16", "swiss", "sam", "bare", "glued", "nul", "cut"],
)
def test_without_records_it_says_why_and_where(text, why):
    archive = opened(text)
    assert archive.read() == text
    with pytest.raises(dnacodecs.NoRecordsError, match=why):
        archive.fetch(0)


def test_wrapped_and_empty_reads():
    archive = opened(b"\n@a\nAC\nGT\n+\n@@\n+@\n@none\n\n+\n\n@c d\nN\n+other\n>")
    assert (archive.format, archive.headers) == ("fastq", ["a", "none", "c d"])
    assert [archive.fetch(name) for name in archive] == ["ACGT", "", "N"]
    assert [archive.fetch_qualities(name) for name in archive] == ["@@+@", "", ">"]


def test_forms_of_a_region():
    archive = opened(b">x y\nAACgtuNR-\n>empty\n")
    assert archive.fetch("x", 2, 99) == archive.fetch(-2, np.int64(2)) == "CgtuNR-"
    assert archive.fetch("x", 1, 8, reverse_complement=True) == "YNaacGT"
    assert archive.fetch_array("x", 1, 4).tobytes() == b"ACg"
    assert archive.fetch_array("x", codes=True).tolist() == [0, 0, 1, 2, 3, 3, 4, 4, 4]
    assert archive.fetch_many([("x", 3, 5), ("empty",), (0, 0, 1)]) == ["gt", "", "A"]
    assert archive.fetch("x", 50) == archive.fetch("x", 50, 60) == ""
    assert (archive.header("x"), archive.length(0), archive.index("empty")) == ("x y", 9, 1)
    assert ("x" in archive, "y" in archive, len(archive)) == (True, False, 2)


def test_bad_requests():
    archive = opened(CLEAN)
    for name in ("nowhere", 2, "seq0 a note", "\ud800"):
        with pytest.raises(dnacodecs.UnknownRecordError):
            archive.fetch(name)
    for start, stop in ((-1, 5), (5, 4)):
        with pytest.raises(dnacodecs.OptionError, match="negative or reversed"):
            archive.fetch(0, start, stop)
    with pytest.raises(dnacodecs.NoRecordsError, match="no qualities"):
        archive.fetch_qualities(0)
    archive.close()
    with pytest.raises(ValueError, match="closed"):
        archive.fetch("seq0")


@pytest.mark.parametrize("count", [3, 5000])
def test_the_first_of_two_equal_names_wins(count):
    text = b"".join(b">r%d\n%s\n" % (n, dna(9, n)) for n in range(count)) + b"> r1 again\nGG\n"
    archive = opened(text, {"window": 5000})
    with pytest.warns(dnacodecs.DuplicateNameWarning, match=f"records 1 and {count}"):
        assert archive.fetch("r1") == dna(9, 1).decode()
    assert archive.fetch(count) == "GG"
    assert [archive.index(f"r{n}") for n in range(2, count)] == list(range(2, count))
    assert not any(name in archive for name in ("r", "", "r1 again", "r0\nr1"))


def test_protein_is_indexed():
    protein = dna(3000, 0, b"ACDEFGHIKLMNPQRSTVWY*")
    blocks_of_ten = b">p\n" + b" ".join(protein[at : at + 10] * 9 for at in range(0, 100, 10))
    assert opened(fasta([protein]), TINY).fetch("seq0", 300, 900) == protein[300:900].decode()
    assert opened(blocks_of_ten).fetch("p", 85, 95) == (protein[5:10] + protein[10:15]).decode()


def test_a_small_cache_stays_small():
    sequence = genome(400_000)
    archive = opened(fasta([sequence]), {"window": 10_000}, cache_size=30_000)
    for start in range(0, len(sequence), 3000):
        assert archive.fetch(0, start, start + 50) == sequence[start : start + 50].decode()
    assert len(archive._store.cache._values) < 20


def test_threads_share_one_archive_and_it_pickles(tmp_path):
    sequence, path = genome(100_000), tmp_path / "g.dnz"
    path.write_bytes(dnacodecs.compress(fasta([sequence]), options={"window": 9000}))
    archive, starts = dnacodecs.Archive(path, cache_size=0), range(0, 100_000, 211)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda start: archive.fetch(0, start, start + 300), starts))
    assert found == [sequence[start : start + 300].decode() for start in starts]
    pickled = pickle.dumps(archive)
    assert pickle.loads(pickled).fetch("seq0", 5, 9) == sequence[5:9].decode()
    path.write_bytes(dnacodecs.compress(CLEAN))
    with pytest.raises(dnacodecs.DnzError, match="changed"):
        pickle.loads(pickled)


@pytest.mark.skipif(not SHARED.exists(), reason="the shared odd files are not here")
def test_the_shared_odd_files():
    cases = runpy.run_path(str(SHARED / "odd_files.py"))["cases"]()
    cases["utf16.fa"] = cases["utf16.fa"][0], cases["clean.fa"][1]
    for name, (text, records) in cases.items():
        archive = opened(text)
        assert archive.read() == text, name
        with warnings.catch_warnings(action="ignore"):
            try:
                found = [(name, archive.fetch(at)) for at, name in enumerate(archive.names)]
            except dnacodecs.NoRecordsError:
                found = None
        assert json.dumps(found) == json.dumps(records), name
    for path in SHARED.glob("corpus/format-tests/*/*"):
        assert dnacodecs.decompress(dnacodecs.compress(path.read_bytes())) == path.read_bytes()


def test_many_reads_of_one_block_are_built_at_once_and_stay_right(monkeypatch):
    from dnacodecs.reads.decoder import ReadAlignments

    source, calls, build = dna(20_000), [], ReadAlignments.bases
    reads = [source[at : at + 100] for at in range(0, 19_900, 5)]
    archive = dnacodecs.Archive(io.BytesIO(dnacodecs.compress(fastq(reads))))
    monkeypatch.setattr(ReadAlignments, "bases", lambda *given: calls.append(1) or build(*given))
    assert [archive.fetch(n).encode() for n in range(0, len(reads), 40)] == reads[::40]
    assert len(calls) == 2
