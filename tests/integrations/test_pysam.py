"""`FastaFile` and `FastxFile`, judged by pysam's own on the plain file."""

import abc
import copy
import itertools
import multiprocessing
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pytest

import dnacodecs
from dnacodecs.api import fasta_file, fastx_file
from integrations.twins import (
    UNPRINTABLE_QUALITIES,
    counts_comments,
    damage,
    genome,
    on_all_texts,
    outcome,
    store,
)

pysam = pytest.importorskip("pysam")
real = pysam.libcfaidx
READS = b"".join(b"@r%d n\nACGTN\n+\nII#II\n" % number for number in range(9000))


def fields(records):
    """Those of each record, and then the error if there is one."""
    found = []
    ending = outcome(found.extend, ((r.name, r.comment, r.sequence, r.quality) for r in records))
    return found, ending


@on_all_texts
def test_fasta_file_lists_what_pysam_does(tmp_path, texts):
    for name, text in texts():
        if name in UNPRINTABLE_QUALITIES:
            continue
        plain, archive = store(tmp_path, text)
        theirs, ours = outcome(real.FastaFile, plain), outcome(dnacodecs.FastaFile, archive)
        has_records = outcome(len, dnacodecs.Archive(archive)) is not ValueError
        if has_records and dnacodecs.Archive(archive).format in ("genbank", "embl"):
            continue  # We serve these, and pysam does not.
        if theirs is OSError or not has_records or (ours is OSError and counts_comments(archive)):
            assert ours is OSError, name
            continue
        for reference in [*theirs.references, "bare", "r1"]:
            assert outcome(ours.__contains__, reference) == (reference in theirs), name
            wanted = outcome(theirs.fetch, reference)
            # A space or a control character inside a line throws htslib's arithmetic out.
            if not any(re.search(b"[ \x1a\xa0]", line.strip()) for line in bodies(text)):
                assert outcome(ours.fetch, reference) == wanted, name
        assert (ours.references, ours.lengths) == (theirs.references, theirs.lengths), name


def bodies(text):
    return (b"x" + line for line in text.splitlines() if not line.startswith((b">", b"@")))


def test_fetch_takes_and_refuses_the_same_arguments(tmp_path):
    plain, archive = store(tmp_path, genome(lengths=[("a", 100), ("none", 0), ("b:1", 9)]))
    theirs, ours = real.FastaFile(plain), dnacodecs.FastaFile(archive)
    references = ["a", b"a", "b:1", "none", "z", "a:1-3", "", None, 0]
    positions = [None, 0, 5, 100, 500, -1, 2.9, np.int32(7), 2**31 - 1, 2**31]
    for arguments in [*itertools.product(references, positions, positions), ("a", "1", 5)]:
        assert outcome(ours.fetch, *arguments) == outcome(theirs.fetch, *arguments), arguments
    ranges = ["2-4", "5-4", "6-4", "0-4", "2", "x", "2-", "-4", "1,0-2,0", "1-1k", "1-2-3"]
    ranges += ["1-2147483647", "1-2147483648", "1:1-2"]
    for region in ["a", "z", "a:", "", "{a}", "z:1-2", b"a", *(f"a:{text}" for text in ranges)]:
        for arguments in ((None, None, None), (None, 3, 8), ("a", None, None)):
            wanted = outcome(theirs.fetch, *arguments, region)
            assert outcome(ours.fetch, *arguments, region) == wanted, (arguments, region)


@pytest.mark.parametrize("few", [0, 100])
@pytest.mark.parametrize("is_closed", [False, True])
def test_the_rest_of_the_interface(tmp_path, monkeypatch, is_closed, few):
    monkeypatch.setattr(fasta_file, "_FEW_RECORDS", few)
    plain, archive = store(tmp_path, genome())
    uses = [
        *(len, bool, list, lambda f: f["two"], lambda f: f["two:1-2"], lambda f: f.fetch("one")),
        *(lambda f: "one" in f, lambda f: b"one" in f, lambda f: [] in f, lambda f: f.is_open()),
        *(lambda f: f.get_reference_length("two"), lambda f: f.get_reference_length(b"two")),
        lambda f: (f.closed, f.references, f.lengths, f.nreferences, type(f.filename)),
    ]
    for use in uses:
        with real.FastaFile(plain) as theirs, dnacodecs.FastaFile(Path(archive)) as ours:
            if is_closed:
                theirs.close()
                ours.close()
            assert outcome(use, ours) == outcome(use, theirs)
    for kind in ("FastaFile", "FastxFile"):
        assert {name for name in dir(getattr(real, kind)) if name[0] != "_"} <= set(
            dir(getattr(dnacodecs, kind))
        )
        with pytest.raises(OSError, match="missing"):
            getattr(dnacodecs, kind)(tmp_path / "missing.dnz")
    assert not Path(archive + ".fai").exists()


def _fetch_and_send(file, pipe):
    pipe.send(file.fetch("one", 100, 900))


def test_a_fasta_file_is_shared_by_threads_forks_and_pickles(tmp_path):
    plain, archive = store(tmp_path, genome(), window=128)
    theirs, ours = real.FastaFile(plain), dnacodecs.FastaFile(archive, cache_size=0)
    regions = [("one", start, start + 200) for start in range(1200, 0, -7)]
    wanted = [theirs.fetch(*region) for region in regions]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda region: ours.fetch(*region), regions)) == wanted
    assert pickle.loads(pickle.dumps(ours)).fetch_many(regions) == wanted
    assert ours.fetch_many(["two:2-5", ("three",), ("z", 1, 1)]) == [
        *(theirs.fetch("two", 1, 5), theirs["three"], "")
    ]
    receiving, sending = multiprocessing.Pipe()
    child = multiprocessing.get_context("fork").Process(
        target=_fetch_and_send, args=(ours, sending)
    )
    child.start()
    child.join()
    assert receiving.poll() and receiving.recv() == theirs.fetch("one", 100, 900)


@on_all_texts
def test_fastx_file_yields_what_pysam_does(tmp_path, monkeypatch, texts):
    for name, text in texts():
        plain, archive = store(tmp_path, text)
        if name in ("binary.dat", "utf16.fa", "no-header.seq"):
            continue
        wanted = fields(real.FastxFile(plain))
        for chunk_size in (1, 50, 1 << 16):
            monkeypatch.setattr(fastx_file, "_CHUNK_SIZE", chunk_size)
            assert fields(dnacodecs.FastxFile(archive)) == wanted, name


def test_a_damaged_archive_never_looks_like_a_short_one(tmp_path):
    _, archive = store(tmp_path, genome(lengths=[(f"r{n}", 900) for n in range(200)]), window=9999)
    damage(archive)
    file = dnacodecs.FastxFile(archive)
    for _ in range(2):
        with pytest.raises(dnacodecs.CorruptError):
            list(file)


def _count_and_send(file, pipe):
    pipe.send([record.name for record in file])


def test_a_fastx_file_is_shared_by_threads_forks_and_pickles(tmp_path):
    _, archive = store(tmp_path, READS, "x.fq", window=20_000)
    names = [f"r{number}" for number in range(9000)]
    with dnacodecs.FastxFile(archive) as file:
        assert iter(file) is file and file.filename == archive
        assert next(file).get_quality_array().tolist() == [40, 40, 2, 40, 40]
        assert [record.name for record in pickle.loads(pickle.dumps(file))] == names[1:]
        receiving, sending = multiprocessing.Pipe()
        child = multiprocessing.get_context("fork").Process(
            target=_count_and_send, args=(file, sending)
        )
        child.start()
        assert receiving.poll(30) and receiving.recv() == names[1:]
        child.join()
        with ThreadPoolExecutor(4) as pool:
            shares = pool.map(lambda _: [record.name for record in file], range(4))
            assert sorted(itertools.chain(*shares)) == sorted(names[1:])
    assert file.closed and outcome(iter, file) is outcome(next, file) is ValueError


@pytest.mark.parametrize("kind", ["FastaFile", "Fastafile", "FastxFile", "FastqFile"])
def test_pysams_names_open_both_kinds_of_file(tmp_path, kind):
    plain, archive = store(tmp_path, genome())
    stand_in = getattr(pysam, kind)

    class Mine(stand_in, abc.ABC):
        def __init__(self, filename):
            super().__init__()
            self.is_mine = True

    def content(file):
        return file.fetch("two") if kind[4] == "a" else fields(file)

    assert type(stand_in(plain)) is getattr(real, kind)
    assert type(stand_in(filename=Path(archive))) is getattr(dnacodecs, kind, stand_in)
    for file in (stand_in(archive), stand_in(plain), Mine(plain), Mine(archive)):
        assert isinstance(file, stand_in)
        assert isinstance(file, Mine) == hasattr(file, "is_mine")
        assert content(file) == content(getattr(real, kind)(plain))
    assert not isinstance(plain, stand_in)
    assert pickle.loads(pickle.dumps(stand_in)) is stand_in


@runtime_checkable
class Closeable(Protocol):
    def close(self): ...


class Registering(type):
    pass


@pytest.mark.parametrize("kind", ["FastaFile", "Fastafile", "FastxFile", "FastqFile"])
def test_code_that_uses_no_archive_sees_no_change(tmp_path, kind):
    plain, archive = store(tmp_path, genome())
    theirs = getattr(pysam, kind)
    assert theirs is getattr(real, kind) and type(theirs) is type
    assert type(theirs(plain)) is theirs

    class WithProtocol(theirs, Closeable):
        pass

    class WithMetaclass(theirs, metaclass=Registering):
        def __new__(cls, *args):
            return super().__new__(cls, *args)

    for subclass in (WithProtocol, WithMetaclass, type("Made", (theirs,), {})):
        for path in (plain, archive):
            with subclass(path) as file:
                assert type(file) is subclass and file.is_open()
    assert outcome(theirs, str(tmp_path / "missing.fa")) is OSError
    assert outcome(theirs) is outcome(setattr, theirs, "fetch", None) is TypeError


def test_our_readers_pass_for_pysams_except_in_c(tmp_path):
    _, archive = store(tmp_path, genome())

    class Mine(dnacodecs.FastaFile):
        pass

    ours = copy.copy(pickle.loads(pickle.dumps(dnacodecs.FastaFile(archive))))
    assert isinstance(ours, pysam.FastaFile) and type(ours) is dnacodecs.FastaFile
    assert Mine(archive).__class__ is Mine
    header = {"SQ": [{"SN": "one", "LN": 1234}]}
    pysam.AlignmentFile(tmp_path / "x.bam", "wb", header=header).close()
    pysam.index(str(tmp_path / "x.bam"))
    with pytest.raises(TypeError):
        pysam.AlignmentFile(tmp_path / "x.bam").pileup("one", fastafile=ours)
