"""`dnz faidx` and `Archive.fai`, judged by the samtools that pysam bundles."""

import gzip
import random
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.api.faidx import printer
from dnacodecs.cli import main
from integrations.twins import (
    UNPRINTABLE_QUALITIES,
    counts_comments,
    damage,
    genome,
    on_all_texts,
    outcome,
    store,
    wrap,
)
from samples import dna, fastq

pysam = pytest.importorskip("pysam")
needs_recent_samtools = pytest.mark.skipif(
    tuple(map(int, pysam.__samtools_version__.split(".")[:2])) < (1, 21),
    reason="older samtools wraps at 60, whatever the record's own width",
)

NAMES = (("c", 250), ("c:1-3", 40), ("HLA*01:01", 130), ("c2", 2500), ("a,b", 9))
RANGES = [
    *["", ":", ":5", ":5-", ":-4", ":1-1", ":2-130", ":1,0-2,0", ":1k", ":1.5k-2K", ":1e2-2e2"],
    *[
        ":0",
        ":0-4",
        ":1-0",
        ":5-4",
        ":240-9999",
        ":9999-10000",
        ":x",
        ":1-x",
        ":1-2x",
        ":-",
        ":--3",
    ],
    *[":-3-5", ":3--5", ":+3-+9", ": 3- 9", ":1-3", ":3,", ":,", ":2-5,x", ":1M", ":15e-1", ":.5"],
]
READS = b"@a x\nACGTRYacgt\n+\n0123456789\n@b\nACGTA\nCG\n+b\n@+III\n#5\n"


def samtools(plain, *words):
    """Whether it succeeded, and what it printed."""
    printed = Path(plain + ".out")
    printed.write_bytes(b"")
    try:
        pysam.faidx("-o", str(printed), plain, *words)
    except pysam.SamtoolsError:
        return False, printed.read_bytes()
    return True, printed.read_bytes()


@pytest.fixture
def dnz(capsysbinary):
    def run(archive, *words):
        capsysbinary.readouterr()
        status = main(["faidx", archive, *words])
        printed, run.errors = capsysbinary.readouterr()
        return status == 0, printed

    return run


def their_index(plain):
    try:
        pysam.faidx(plain)
    except pysam.SamtoolsError:
        return ValueError
    return Path(plain + ".fai").read_bytes()


@on_all_texts
def test_the_index_is_that_of_samtools_and_so_is_a_refusal(tmp_path, texts):
    kinds = set()
    for number, (name, text) in enumerate(texts()):
        if name in UNPRINTABLE_QUALITIES:
            continue
        window = (None, 16, 100)[number % 4 % 3] if len(text) < 3000 else 50_000
        plain, path = store(tmp_path, text, window=window)
        with dnacodecs.Archive(path) as archive:
            ours = outcome(lambda: b"".join(archive.fai()))
            has_records = outcome(len, archive) is not ValueError
        is_refused = not has_records or (ours is ValueError and counts_comments(path))
        assert ours == (ValueError if is_refused else their_index(plain)), name
        kinds.add(ours is ValueError)
    assert kinds == {True, False}


def test_the_index_is_written_beside_the_archive_or_where_asked(tmp_path, dnz):
    plain, archive = store(tmp_path, genome())
    assert dnz(archive) == (True, b"")
    assert Path(archive[:-4] + ".fai").read_bytes() == their_index(plain)
    assert dnz(archive, "-o", "-") == (True, their_index(plain))
    assert dnz(archive, "--fai-idx", str(tmp_path / "i"))[0]
    assert (tmp_path / "i").read_bytes() == their_index(plain)


def test_ragged_lines_have_no_index_but_do_have_regions(tmp_path, dnz):
    _, archive = store(tmp_path, b">a\nAC\n>b\nACG\nTTTTT\n")
    assert dnz(archive) == (False, b"")
    assert b"line 5, in 'b', a line is longer" in dnz.errors
    assert not Path(archive[:-4] + ".fai").exists()
    assert dnz(archive, "b:3-6") == (True, b">b:3-6\nGTT\nT\n")


@needs_recent_samtools
@pytest.mark.parametrize("name", ["c", "{c}", "c2", "HLA*01:01", "{c:1-3}", "a,b", "none", "{c"])
def test_region_syntax(tmp_path, dnz, name):
    plain, archive = store(tmp_path, genome(1, NAMES, 50))
    for region in (name + positions for positions in RANGES):
        assert dnz(archive, region) == samtools(plain, region), region


@needs_recent_samtools
@pytest.mark.parametrize(
    "options",
    [
        *["", "-i", "-n 7", "-n 0", "-n 1", "-i -n 0", "-c", "-c -i", "-i --mark-strand no"],
        *["--mark-strand sign", "-i --mark-strand sign", "--mark-strand custom,+p,-n"],
        *["-i --mark-strand custom,p,n,m", "-i --mark-strand custom,p"],
    ],
)
def test_options(tmp_path, dnz, monkeypatch, options):
    monkeypatch.setattr(printer, "_BATCH_SIZE", 777)
    listed = tmp_path / "regions"
    listed.write_bytes(b"c2:10-2400\r\nc:1-50\n")
    plain, archive = store(tmp_path, genome(2, NAMES, 50), window=200)
    words = [*options.split(), "-r", str(listed), "c2", "c:300", "missing", "a,b"]
    assert dnz(archive, *words) == samtools(plain, *words)


@needs_recent_samtools
@pytest.mark.parametrize("options", ["", "-f", "-f -i", "-f -c -n 3"])
def test_fastq(tmp_path, dnz, options):
    plain, archive = store(tmp_path, READS, "x.fq")
    words = [*options.split(), "a", "b", "b:2-6", "a:20", "missing", "a:1-2"]
    assert dnz(archive, *words) == samtools(plain, *words)


@needs_recent_samtools
def test_each_record_keeps_its_own_width_across_blocks(tmp_path, dnz):
    rng = random.Random(3)
    sizes = [(rng.randint(1, 300), rng.randint(1, 200)) for _ in range(40)]
    records = [f">r{n}\n{wrap('ACGT' * size, width)}" for n, (size, width) in enumerate(sizes)]
    names = [f"r{n}" for n in range(len(records))]
    for window in (9, 64, None):
        text = (">r1\n" + "".join(records) + ">r0\nTT\n").encode()
        plain, archive = store(tmp_path, text, window=window)
        assert dnz(archive, *names) == samtools(plain, *names)


def test_bed_regions_follow_their_strands(tmp_path, dnz):
    _, archive = store(tmp_path, b">a:1\nAACCGGTTAC\n")
    bed = tmp_path / "x.bed"
    bed.write_text("track name=x\n#c\n\na:1\t0\t3\na:1\t0\t3\tn\t0\t-\na:1 8 20 n 0 +\n")
    wanted = b">a:1:1-3\nAAC\n>a:1:1-3/rc\nGTT\n>a:1:9-20\nAC\n"
    assert dnz(archive, "--bed", str(bed)) == (True, wanted)
    assert dnz(archive, "--bed", str(bed), "-i")[1].startswith(b">a:1:1-3/rc\nGTT\n>a:1:1-3\nAAC")
    for line in ("a:1\t3", "a:1\t-1\t3", "a:1\t5\t3", "a:1\t1\t3\tn\t0\t?"):
        bed.write_text(f"#\n{line}\n")
        assert dnz(archive, "--bed", str(bed)) == (False, b"")
        assert b"x.bed, line 2" in dnz.errors


def test_the_output_is_compressed_as_its_name_says(tmp_path, dnz):
    _, archive = store(tmp_path, genome(4, [("a", 200_000)]))
    _, text = dnz(archive, "a")
    for name, undo in (("o.fa", bytes), ("o.gz", gzip.decompress), ("o.dnz", dnacodecs.decompress)):
        assert dnz(archive, "a", "-o", str(tmp_path / name)) == (True, b"")
        assert undo((tmp_path / name).read_bytes()) == text
    assert len(pysam.FastaFile(str(tmp_path / "o.gz")).fetch("a", 150_000)) == 50_000


def test_a_failure_is_one_line_and_leaves_no_output(tmp_path, dnz):
    _, archive = store(tmp_path, genome(5, [("a", 200_000)]))
    output = tmp_path / "out.fa"

    def fails(*words):
        assert not dnz(archive, "-o", str(output), *words)[0]
        assert dnz.errors.count(b"\n") == 1 and not output.exists()
        return dnz.errors

    assert rb"no sequence named 'b\x1b'" in fails("a:1-5", "b\x1b")
    assert b"no qualities" in fails("-f", "a")
    assert b"same file" in fails("a", "-o", archive)
    damage(archive)
    assert b"x.fa.dnz" in fails("a")


@needs_recent_samtools
@pytest.mark.parametrize("level", [1, 3])
@pytest.mark.parametrize("options", ["", "-f", "-f -i -n 7"])
def test_many_reads_come_from_whole_blocks_and_few_by_themselves(tmp_path, dnz, options, level):
    genome = dna(3000).replace(b"ACGT", b"ACNT")
    text = fastq([genome[n * 7 % 2900 :][: 40 + n % 30] for n in range(1500)])
    plain, archive = store(tmp_path, text, window=8000)
    if level > 1:
        Path(archive).write_bytes(dnacodecs.compress(text, level))
    names = [f"read.{n}:{n % 9 + 1}-50" for n in (*range(50, 0, -1), 299, 7, 1150)]
    assert dnz(archive, *options.split(), *names) == samtools(plain, *options.split(), *names)
