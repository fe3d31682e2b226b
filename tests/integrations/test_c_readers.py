"""pyfastx, mappy and xopen, given an archive's path, against the same call on the plain file."""

import os
import tempfile

import pytest

import dnacodecs
from integrations.twins import damage, store
from samples import dna, fasta, fastq

BASES = dna(20_000)
TEXTS = {"x.fa": fasta([BASES, dna(70)]), "r.fq": fastq([BASES[:150], BASES[900:1000]])}
CALLS = [
    ("pyfastx", "r.fq", lambda module, path: list(module.Fastx(path))),
    ("pyfastx", "r.fq", lambda module, path: module.Fastq(file_name=path)[1].qual),
    ("pyfastx", "x.fa", lambda module, path: module.Fasta(path)["seq0"][100:200].seq),
    ("pyfastx", "x.fa", lambda module, path: module.Fasta(path).composition),
    ("pyfastx", "x.fa", lambda module, path: list(module.Fasta(path, build_index=False))),
    ("mappy", "r.fq", lambda module, path: list(module.fastx_read(path, read_comment=True))),
    (
        "mappy",
        "x.fa",
        lambda module, path: [*map(str, module.Aligner(path).map(BASES[:999].decode()))],
    ),
    ("xopen", "r.fq", lambda module, path: whole(module.xopen(path))),
]


def whole(file):
    with file:
        return file.read()


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    for name, text in TEXTS.items():
        store(tmp_path, text, name)
    dnacodecs.pack(list(TEXTS), "all.dnz")
    yield
    assert not os.listdir("scratch")


@pytest.mark.parametrize(("library", "name", "call"), CALLS)
def test_an_archive_reads_as_its_plain_file(library, name, call):
    module = pytest.importorskip(library)
    assert call(module, f"{name}.dnz") == call(module, f"all.dnz/{name}") == call(module, name)
    assert call(module, name)
    damage(f"{name}.dnz")
    with pytest.raises(dnacodecs.CorruptError):
        call(module, f"{name}.dnz")


def test_xopen_writes_an_archive():
    with pytest.importorskip("xopen").xopen("w.fq.dnz", "w") as file:
        file.write(TEXTS["r.fq"].decode())
    assert whole(dnacodecs.open("w.fq.dnz")) == TEXTS["r.fq"]


def test_dnaio_reads_and_writes_pairs(tmp_path):
    dnaio = pytest.importorskip("dnaio")
    texts = [b"@r/%d\nACGT\n+\nIIII\n" % mate for mate in (1, 2)]
    for mate, text in enumerate(texts):
        (tmp_path / f"{mate}.fq").write_bytes(text)
    run = dnacodecs.pack(sorted(tmp_path.glob("*.fq")), tmp_path / "run.dnz")
    outputs = [tmp_path / f"out{mate}.fq.dnz" for mate in (1, 2)]
    with dnaio.open(run / "0.fq", run / "1.fq") as pairs, dnaio.open(*outputs, mode="w") as out:
        for pair in pairs:
            out.write(*pair)
    assert [dnacodecs.decompress(path.read_bytes()) for path in outputs] == texts
