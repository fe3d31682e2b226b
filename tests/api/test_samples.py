"""A collection is asked across its samples: by patterns, and by `sample#contig`."""

import gc
import gzip
import io
import os
import pickle
from pathlib import Path

import pysam
import pytest
from Bio import SeqIO

import dnacodecs
from annotated_samples import genbank
from samples import dna, fasta, mutated

FILES = {
    "s2.fa": b">c1 note\nCCCC\n>c2\nGA",
    "s1.fa": b">c1\nAAAC\n",
    "sub/s1.fa": b"> c1\r\nTTTT\r\n",
    "69_3#3.fa": b">x#1:2\nACAC\n",
    "a b.fna": b">c1\nGGGG\n",
    "a b.faa": b">c1\nMKLV\n",
    "s1.txt": b"notes\n",
    "r.fq": b"@r\nAC\n+r\n@I\n@s\nGG\n+\n+I\n",
}


@pytest.fixture(autouse=True)
def packed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d/sub").mkdir(parents=True)
    for name, text in FILES.items():
        Path("d", name).write_bytes(text)
    dnacodecs.pack("d", "all.dnz")


def test_every_label_leads_back_to_its_bases(dnz):
    status, out, err = dnz("unpack", "-c", "--label", "all.dnz", "*.fa", "*.f?a", "s1.txt")
    assert status == 0 and "s1.txt" in err
    records = {r.id: str(r.seq) for r in SeqIO.parse(io.StringIO(out.decode(), None), "fasta")}
    assert records == {
        "69_3#3#x#1:2": "ACAC",
        "s1#c1": "AAAC",
        "s2#c1": "CCCC",
        "s2#c2": "GA",
        "sub/s1#c1": "TTTT",
        "a%20b.faa#c1": "MKLV",
        "a%20b.fna#c1": "GGGG",
    }
    with dnacodecs.Collection("all.dnz") as files:
        for label, bases in records.items():
            assert files.fetch(label, 1) == bases[1:]
            for region in (f"{label}:2-4", f"{{{label}}}:2-4"):
                assert dnz("faidx", "all.dnz", region)[1] == f">{region}\n{bases[1:]}\n".encode()
    bed = b"s1#c1\t2\t4\t.\t.\t-\n"
    assert dnz("faidx", "all.dnz", "--bed", "-", stdin=bed)[1] == b">s1#c1:3-4/rc\nGT\n"


def test_a_label_that_is_unknown_or_ambiguous_is_refused(dnz):
    assert "no sequence named 's9#c1'" in dnz("faidx", "all.dnz", "s9#c1")[2]
    assert dnz("faidx", "-c", "all.dnz", "s1#c2", "s2#c2")[:2] == (0, b">s1#c2\n>s2#c2\nGA\n")
    status, _, err = dnz("faidx", "all.dnz", "a%20b#c1")
    assert status == 1 and "a b.faa" in err and "a b.fna" in err


def test_reads_and_long_files_are_labelled(dnz):
    assert (
        dnz("unpack", "-c", "--label", "all.dnz/r.fq")[1] == b"@r#r\nAC\n+\n@I\n@r#s\nGG\n+\n+I\n"
    )
    contigs = [dna(3_000_000, seed) for seed in range(3)]
    texts = {"x": fasta(contigs), "y": fasta([mutated(contigs[0], 0.001)])}
    for name, text in texts.items():
        Path(f"{name}.fa").write_bytes(text)
    dnacodecs.pack(["x.fa", "y.fa"], "long.dnz")
    assert dnz("unpack", "--label", "long.dnz", "-C", "out")[0] == 0
    for name, text in texts.items():
        assert Path(f"out/{name}.fa").read_bytes() == text.replace(b">", f">{name}#".encode())
    with pysam.FastaFile("long.dnz") as whole:
        assert whole.fetch("x#seq0", 5, 50) == contigs[0][5:50].decode()


def test_faidx_reads_a_region_from_each_file_that_matches(dnz):
    assert dnz("faidx", "all.dnz/s*", "c1:1-2")[1] == b">s1#c1:1-2\nAA\n>s2#c1:1-2\nCC\n"
    assert dnz("faidx", "all.dnz/**/s1.fa", "c1")[1] == b">s1#c1\nAAAC\n>sub/s1#c1\nTTTT\n"
    assert dnz("faidx", "all.dnz/s*", "s2#c2")[1] == b">s2#c2\nGA\n"
    assert dnz("faidx", "--label", "all.dnz/s2.fa", "c2")[1] == b">s2#c2\nGA\n"
    status, _, err = dnz("faidx", "all.dnz/s*", "c2")
    assert status == 1 and "'s1#c2'" in err
    assert "no file of the collection matches" in dnz("faidx", "all.dnz/*.gb", "c1")[2]


def test_patterns_in_python():
    with dnacodecs.Collection("all.dnz/s?.fa") as files:
        assert list(files) == list(pickle.loads(pickle.dumps(files))) == ["s1.fa", "s2.fa"]
        assert files.get("r.fq") is None and files.locate("s2#c2") == ("s2.fa", "c2")
    assert [record.id for record in SeqIO.parse("all.dnz/s?.fa")] == ["c1", "c1", "c2"]
    with pytest.raises(dnacodecs.OptionError, match="would run into the next"):
        dnacodecs.open("all.dnz/**/s*.fa")


def test_a_file_of_a_collection_is_a_path():
    xopen = pytest.importorskip("xopen")
    file = dnacodecs.Collection("all.dnz")["s1.fa"]
    os.chdir("d")
    assert SeqIO.read(file, "fasta").seq == pysam.FastaFile(file).fetch("c1") == "AAAC"
    assert SeqIO.index(file, "fasta")["c1"].seq == "AAAC"
    assert dnacodecs.open(file).read() == xopen.xopen(file, "rb").read() == FILES["s1.fa"]


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it counts descriptors")
@pytest.mark.parametrize("closes", [True, False])
def test_records_outlive_their_index(closes):
    gc.collect()
    before, index = len(os.listdir("/proc/self/fd")), SeqIO.index("all.dnz/s2.fa", "fasta")
    pickled, record = pickle.dumps(index["c1"]), index["c2"]
    if closes:
        index.close()
    else:
        del index
    assert len(os.listdir("/proc/self/fd")) == before
    os.remove("all.dnz")
    assert (pickle.loads(pickled).seq, record.seq, record.seq[::-1]) == ("CCCC", "GA", "AG")


def test_open_files_are_packed_from_where_they_stand():
    Path("z.fa.gz").write_bytes(original := gzip.compress(FILES["s1.fa"]))
    named = io.BytesIO(b"text")
    named.name = "n.txt"
    with open("d/s2.fa", "rb") as plain, gzip.open("z.fa.gz") as inflated:
        plain.seek(14)
        dnacodecs.pack([plain, inflated, named, "d/r.fq"], "new.dnz")
        assert not plain.closed
    texts = {name: file.read() for name, file in dnacodecs.Collection("new.dnz").items()}
    assert texts == {
        "s2.fa": b">c2\nGA",
        "z.fa": FILES["s1.fa"],
        "n.txt": b"text",
        "r.fq": FILES["r.fq"],
    }
    with open("z.fa.gz", "rb") as file:
        files = dnacodecs.Collection(dnacodecs.pack(file, "exact.dnz", exact=True))
    assert files.open_original("z.fa").read() == original
    assert files.stat("z.fa")[2:] == (os.stat("z.fa.gz").st_mtime_ns, "z.fa.gz", len(original))
    for file in (io.BytesIO(b"x"), io.StringIO("x")):
        with pytest.raises(dnacodecs.OptionError):
            dnacodecs.pack([file], "bad.dnz")


def test_an_annotated_file_leaves_the_sample_to_its_fasta(dnz):
    Path("d/s1.gbff").write_bytes(genbank("c1", bases := dna(900)))
    dnacodecs.pack(["d/s1.gbff", "d/s1.fa"], "both.dnz")
    assert dnz("unpack", "-c", "--label", "both.dnz")[1] == b">s1#c1\nAAAC\n"
    assert dnz("faidx", "both.dnz", "s1#c1")[1] == b">s1#c1\nAAAC\n"
    with dnacodecs.Collection("both.dnz") as files:
        label = f"{files.sample('s1.gbff')}#{files['s1.gbff'].names[0]}"
        assert label.startswith("s1.gbff#") and files.fetch(label) == bases.decode()
