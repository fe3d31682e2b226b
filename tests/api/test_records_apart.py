"""No text is mixed into a record, or dropped from one, in silence."""

import os
import pickle
from pathlib import Path

import pyfaidx
import pysam
import pytest
from Bio import SeqIO

import dnacodecs
from samples import dna

READERS = {
    "Archive": lambda path: dnacodecs.Archive(path).fetch(0),
    "FastxFile": lambda path: next(pysam.FastxFile(path)).sequence,
    "detected": lambda path: next(SeqIO.parse(path)).seq,
    "parse": lambda path: next(SeqIO.parse(path, "fasta")).seq,
    "index": lambda path: SeqIO.index(path, "fasta")["a"].seq,
    "pyfaidx": lambda path: str(pyfaidx.Fasta(path)["a"]),
}


@pytest.fixture(autouse=True)
def _folder(dnz):
    pass


def packed(*texts):
    for number, text in enumerate(texts):
        Path(f"s{number}.fa").write_bytes(text)
    return dnacodecs.pack([f"s{number}.fa" for number in range(len(texts))], "all.dnz")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("size", [4, 300_000])
@pytest.mark.parametrize("joint", [(b"", b""), (b"\n", b"exported today\n"), (b"\n", b"\n")])
def test_files_of_a_collection_do_not_run_together(reader, size, joint):
    bases = dna(size)
    path = packed(b">a\n" + bases + joint[0], joint[1] + b">b\n" + bases + b"\n")
    if joint[1] == b"\n":
        assert READERS[reader](path) == bases.decode()
    else:
        with pytest.raises(dnacodecs.NoRecordsError, match=r"run into|middle of|inside a seq"):
            READERS[reader](path)


@pytest.mark.parametrize("reader", ["Archive", "FastxFile", "detected"])
@pytest.mark.parametrize(
    "lost", [b"ac\r\n", b"title\n" + b"MKVLE" * 5 + b"\n", b"ACGT\n" * 20_000], ids=len
)
def test_bases_above_the_first_header_are_not_dropped(reader, lost):
    Path("x.dnz").write_bytes(dnacodecs.compress(lost + b">a\nACGT\n"))
    with pytest.raises(dnacodecs.NoRecordsError, match="lost its name"):
        READERS[reader]("x.dnz")


def test_a_name_that_two_files_have_is_ambiguous(dnz):
    path = packed(b">c\nAA\n>d\nGG\n>d\nTT\n", b">c\nCC\n")
    with pytest.raises(dnacodecs.OptionError, match=r"'s0.fa' and 's1.fa' both"):
        dnacodecs.Archive(path).fetch("c")
    with pytest.warns(dnacodecs.DuplicateNameWarning):
        assert dnacodecs.Archive(path).fetch("d") == "GG"
    assert dnz("faidx", path, "c:1-2")[0] == dnz("faidx", path)[0] == 1


def test_a_comment_is_never_sequence(dnz):
    Path("x.dnz").write_bytes(dnacodecs.compress(b">a\nACGT\n;old\nTTGG\n"))
    assert dnz("faidx", "x.dnz", "a:5-8")[1] == b">a:5-8\nTTGG\n"
    with pytest.raises(OSError, match="comment line in 'a'"):
        pysam.FastaFile("x.dnz")


def test_an_index_takes_the_plain_name_unless_other_text_has_it(dnz):
    Path("x.fa").write_bytes(b">a\nACGT\n")
    assert dnz("x.fa")[0] == dnz("faidx", "x.fa.dnz")[0] == 0
    assert Path("x.fa.fai").read_text() == "a\t4\t3\t4\t5\n"
    assert "compressed bytes" in dnz("faidx", "x.fa.dnz", "-o", "x.fa.dnz.fai")[2]
    Path("x.fa").write_bytes(b">b\nACGT\n")
    assert "has other text" in dnz("faidx", "x.fa.dnz")[2]


def test_a_copy_of_a_reader_does_not_go_on_in_another_archive():
    def write(run):
        with dnacodecs.open("x.dnz", "wt") as file:
            file.writelines(f"@{run}{n}\nACGT\n+\nIIII\n" for n in range(30_000))

    write("old")
    next(reads := pysam.FastxFile("x.dnz"))
    write("new")
    with pytest.raises(dnacodecs.DnzError, match="has changed"):
        pickle.loads(pickle.dumps(reads))
    if not (child := os.fork()):
        try:
            os._exit([read.name for read in reads] != [f"old{n}" for n in range(1, 30_000)])
        finally:
            os._exit(2)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize(
    ("firsts", "seconds", "status"),
    [("s.11", "s.12", 1), ("s.0 s.1", "s.0 s.2", 1), ("s.7.1 s.8.1", "s.7.2 s.8.2", 0)],
)
def test_two_spots_do_not_pass_for_mates(dnz, firsts, seconds, status):
    texts = ("".join(f"@{n}\nA\n+\nI\n" for n in names.split()) for names in (firsts, seconds))
    assert dnz("unpack", "--interleave", packed(*map(str.encode, texts)))[0] == status


def test_a_command_is_not_given_files_that_run_together(dnz):
    status, _, said = dnz("run", "--", "cat", packed(b">a\nAC", b">b\nGT\n"))
    assert status == 1 and "run into" in said
