"""FASTQ that is stored on its consensus, or on a reference."""

import errno
import io
import json
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dnacodecs
import read_samples as samples
from dnacodecs.container.sequential import read_windows
from dnacodecs.container.window import LINKS, PAYLOAD
from dnacodecs.decode import blocks as budgets
from dnacodecs.formats import cutter
from dnacodecs.formats.split import Split
from dnacodecs.kernels.varint import varint
from dnacodecs.reads import assembly
from dnacodecs.reads.assembly import OverlapSketch
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.columns import COLUMNS
from dnacodecs.reads.consensus import DraftConsensus
from dnacodecs.threads import spool
from faults import forging

GENOME = samples.genome(30_000)
READS = samples.pairs(GENOME, 4000)[0]
TEXT = samples.fastq(READS)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 17)


def windows_of(archive):
    return [window for window, _ in read_windows(io.BytesIO(archive))]


def is_placed(archive):
    return any(window.links_size for window in windows_of(archive))


def unplaced(text, level=3):
    """Naming an option turns placing off, and this one is the default for reads."""
    return dnacodecs.compress(text, level, options={"reads": True})


def reference_in(folder):
    letters = np.frombuffer(b"ACGT", np.uint8)[GENOME].tobytes()
    (folder / "genome.fa").write_bytes(b">one\n" + letters[:9000] + b"NN\n>two\n" + letters[9000:])
    return folder / "genome.fa"


def untidy(text):
    lines = text.split(b"\n")
    for at in range(1, len(lines), 4 * 7):
        lines[at] = b"NN" + lines[at][2:50].lower() + b"R" + lines[at][51:-3] + b"NNN"
    lines[401], lines[403] = b"", b""
    lines[405] = b"N" * len(lines[405])
    return b"\r\n".join(lines[:-1])


TEXTS = {
    "short": TEXT,
    "untidy": untidy(TEXT),
    "long": samples.fastq(samples.long_reads(GENOME[:12_000], 200)),
}


@pytest.mark.parametrize("level", [2, 3, 5])
@pytest.mark.parametrize("name", TEXTS)
def test_reads_come_back_whole_and_one_by_one(name, level, tmp_path):
    text = TEXTS[name]
    archive = dnacodecs.compress(text, level)
    assert is_placed(archive)
    assert dnacodecs.decompress(archive) == text
    (tmp_path / "a.dnz").write_bytes(archive)
    sequences = text.decode().splitlines()[1::4]
    with dnacodecs.Archive(tmp_path / "a.dnz", cache_size=0 if level == 2 else 1 << 26) as opened:
        for number in [*range(len(sequences) - 1, 0, -83), 100, 101, 0]:
            assert opened.fetch(number) == sequences[number]
        assert opened.fetch(7, 30, 60) == sequences[7][30:60]
    with dnacodecs.open(tmp_path / "a.dnz", "rb") as file:
        file.seek(300_000)
        assert file.read(200_000) == text[300_000:500_000]


def test_the_bytes_do_not_depend_on_threads_or_on_the_spool(monkeypatch):
    archive = dnacodecs.compress(TEXT, threads=1)
    assert len(archive) < 0.85 * len(unplaced(TEXT))
    monkeypatch.setattr(spool, "_IN_MEMORY", 20_000)
    assert dnacodecs.compress(TEXT, threads=4) == archive


@pytest.mark.parametrize(
    "text",
    [
        samples.fastq(samples.pairs(samples.genome(3_000_000), 3000)[0]),
        samples.fastq(samples.pairs(samples.genome(300_000), 3000)[0]),
        samples.fastq(samples.pairs(samples.genome(100_000), 5000, length=36)[0]),
        samples.fastq(READS[:200] * 20),
        samples.fastq(READS[:1] * 3000),
        samples.fastq(READS[:50]),
    ],
    ids=["apart", "shallow", "tiny reads", "repeated", "identical", "few"],
)
def test_placing_is_never_the_larger(text):
    archive = dnacodecs.compress(text)
    assert len(archive) <= len(unplaced(text))
    assert dnacodecs.decompress(archive) == text


def test_a_full_temporary_folder_costs_only_ratio(dnz, monkeypatch, tmp_path):
    def no_room(**options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(spool, "_IN_MEMORY", 100_000)
    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    (tmp_path / "a.fq").write_bytes(TEXT)
    status, _, said = dnz("a.fq")
    assert status == 0 and said.count("set TMPDIR") == 1
    assert dnz("-dc", "a.fq.dnz")[1] == TEXT


def test_a_temporary_file_that_changes_is_noticed(monkeypatch):
    class Faulty(io.BytesIO):
        def readinto(self, buffer):
            count = super().readinto(buffer)
            buffer[count // 2] ^= 1
            return count

    monkeypatch.setattr(spool, "_IN_MEMORY", 0)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: Faulty())
    with pytest.raises(OSError, match="other bytes"):
        dnacodecs.compress(TEXT)


@pytest.mark.parametrize("level", [1, 3, 6])
def test_reads_are_placed_on_a_reference_through_a_pipe(dnz, level, tmp_path):
    text, reference = samples.fastq(READS[:1000]), reference_in(tmp_path)
    status, archive, _ = dnz(f"-{level}", "--ref", reference, stdin=text)
    assert status == 0
    assert sum(window.payload_size + window.links_size for window in windows_of(archive)) < 4000
    assert dnz("-d", "--ref", reference, stdin=archive)[1] == text
    (tmp_path / "a.dnz").write_bytes(archive)
    with dnacodecs.Archive(tmp_path / "a.dnz") as opened:
        assert opened.fetch(900) == text.decode().splitlines()[3601]
    reference.unlink()
    status, out, said = dnz("-dc", "a.dnz")
    assert (status, out) == (1, b"") and "genome.fa" in said


def test_an_executor_splits_the_blocks():
    futures = []

    class Watched(ThreadPoolExecutor):
        def submit(self, task, *arguments):
            futures.append(super().submit(task, *arguments))
            return futures[-1]

    archive = io.BytesIO()
    with Watched(2) as executor:
        dnacodecs.compress_file(io.BytesIO(TEXT), archive, executor=executor)
    assert archive.getvalue() == dnacodecs.compress(TEXT)
    splits = [future for future in futures if isinstance(future.result(), Split)]
    assert len(splits) == sum(len(w.blocks) for w in windows_of(archive.getvalue()))


def test_progress_adds_up():
    done = []
    dnacodecs.compress_file(io.BytesIO(TEXT), io.BytesIO(), progress=done.append)
    assert sum(done) == len(TEXT)


def test_members_may_be_joined():
    fasta = b">a\nACGT\n"
    archive = b"".join(map(dnacodecs.compress, [TEXT, fasta, TEXTS["long"], TEXT]))
    assert dnacodecs.decompress(archive) == TEXT + fasta + TEXTS["long"] + TEXT


def test_info_counts_the_placements(dnz, tmp_path):
    (tmp_path / "a.dnz").write_bytes(dnacodecs.compress(TEXT))
    summary = json.loads(dnz("info", "--json", "a.dnz")[1])
    assert (summary["format"], summary["records"]) == ("fastq", len(READS))
    assert summary["streams"]["links"] > 0 and summary["coded_bases"] < 2 * len(GENOME)


@pytest.mark.parametrize("target", ["consensus", "placements", "head"])
def test_damage_is_refused_and_spares_what_it_can(dnz, monkeypatch, target, tmp_path):
    monkeypatch.setattr("dnacodecs.encode.windows._MOST_STREAM_BYTES", 1)
    archive = bytearray(dnacodecs.compress(TEXT))
    consensus, first, *rest = windows_of(archive)
    archive[
        {
            "consensus": consensus.chunk.body_offset + consensus.extents[PAYLOAD][0] + 9,
            "placements": first.chunk.body_offset + first.extents[0, LINKS][0] + 9,
            "head": first.chunk.body_offset - 9,
        }[target]
    ] ^= 1
    (tmp_path / "a.fq.dnz").write_bytes(archive)
    assert dnz("-t", "a.fq.dnz")[0] == 1
    assert dnz("recover", "a.fq.dnz")[0] != 0
    files = sorted((tmp_path / "a.fq.recovered").glob("*.fq"))
    saved = b"".join(path.read_bytes() for path in files)
    assert saved == (b"" if target == "consensus" else TEXT[first.size :]) and rest


@pytest.fixture
def drafted(monkeypatch):
    """The blocks that drafts are given, with the sketch in use from the second block on."""
    blocks, add = [], DraftConsensus.add
    monkeypatch.setattr(assembly, "_FEW_BASES", 0)
    monkeypatch.setattr(
        DraftConsensus, "add", lambda draft, reads: blocks.append(add(draft, reads))
    )
    return blocks


def test_reads_that_do_not_overlap_are_not_drafted(drafted):
    text = samples.fastq(samples.genome(2_000_000).reshape(-1, 100))
    archive = dnacodecs.compress(text)
    assert sum(len(window.blocks) for window in windows_of(archive)) > 30 > 5 > len(drafted)
    assert not is_placed(archive) and dnacodecs.decompress(archive) == text


@pytest.mark.parametrize("later", [READS, samples.long_reads(GENOME, 300)], ids=["short", "long"])
def test_reads_that_overlap_only_later_lose_nothing(later, drafted, monkeypatch):
    apart = samples.genome(600_000, 1).reshape(-1, 100 if later is READS else 1500)
    text = samples.fastq([*apart, *later])
    archive = dnacodecs.compress(text)
    monkeypatch.setattr(OverlapSketch, "shows_overlaps", lambda sketch, is_final: True)
    assert is_placed(archive) and archive == dnacodecs.compress(text)


def test_a_sketch_stays_small_and_still_sees_overlaps(monkeypatch):
    monkeypatch.setattr(assembly, "_MOST_KEYS", 1000)
    sketch, draw = OverlapSketch(is_long=False), np.random.default_rng(2)
    blocks = [Reads(draw.integers(0, 256, 26_000, np.uint8), np.full(1000, 100)) for _ in range(40)]
    for reads in blocks:
        sketch.add(reads)
        assert not sketch.shows_overlaps(is_final=False)
    assert sum(map(len, sketch._parts)) < 1300
    for reads in blocks[:4]:
        sketch.add(reads)
    assert sketch.shows_overlaps(is_final=True)


def test_placements_that_declare_too_much_for_the_budget_are_refused(monkeypatch):
    archive = dnacodecs.compress(TEXT)
    windows = [forging.parts_of(*window) for window in forging.windows_of(archive)]
    column = varint(2 * windows[-1].blocks[0].bases) + varint(1 << 2 | 2) + b"z"
    windows[-1].linking.streams[0] = b"\1\0\0" + column * COLUMNS + b"\0"
    forged = forging.member_of([parts.chunk() for parts in windows])
    monkeypatch.setattr(budgets, "LEAST_MEMORY", 0)
    monkeypatch.setattr(budgets, "memory_budget", lambda given: 4 << 20)
    assert dnacodecs.decompress(archive) == TEXT
    with pytest.raises(dnacodecs.LimitError, match="block 0"):
        dnacodecs.decompress(forged)
    with (
        dnacodecs.Archive(io.BytesIO(forged)) as opened,
        pytest.raises(dnacodecs.LimitError, match="block 0"),
    ):
        opened.fetch(0)
