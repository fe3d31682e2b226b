"""Pairs of FASTQ files in a collection."""

import functools
import gzip
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

import dnacodecs
import read_samples as samples
import reference_decoder
from dnacodecs.api.summary import summarise
from dnacodecs.container.links import NO_WINDOWS, Scope
from dnacodecs.errors import NoRecordsError
from dnacodecs.formats import cutter
from dnacodecs.formats.pairs import interleaved
from dnacodecs.kernels.mates import find_partners
from dnacodecs.threads import spool
from faults.forging import member_of, parts_of, windows_of

GENOME = samples.genome(60_000)
LEFT, RIGHT = samples.pairs(GENOME, 3000)
ONE, TWO = samples.fastq(LEFT), samples.fastq(RIGHT, 2)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, tmp_path):
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 17)
    monkeypatch.setattr("dnacodecs.encode.windows._MOST_STREAM_BYTES", 1)
    monkeypatch.chdir(tmp_path)


def pack(*texts, archive="run.dnz", **options):
    names = [f"{archive[:-4]}_{number}.fq" for number in range(1, len(texts) + 1)]
    for name, text in zip(names, texts, strict=True):
        with open(name, "wb") as file:
            file.write(text)
    dnacodecs.pack(names, archive, overwrite=True, **options)
    with open(archive, "rb") as file:
        return file.read()


def records(text):
    lines = text.splitlines(keepends=True)
    return [b"".join(lines[at : at + 4]) for at in range(0, len(lines), 4)]


def by_turns(one, two):
    return b"".join(map(b"".join, zip(records(one), records(two), strict=True)))


def test_a_name_is_stored_once_and_a_mate_by_its_mate_block():
    pack(ONE, TWO)
    paired = summarise("run.dnz")["streams"]
    pack(ONE, TWO.replace(b"@run", b"@other"))
    apart = summarise("run.dnz")["streams"]
    assert paired["names"] < 0.55 * apart["names"] and paired["links"] < 0.9 * apart["links"]
    pack(by_turns(ONE, TWO))
    mixed = summarise("run.dnz")["streams"]
    assert mixed["names"] < 0.8 * apart["names"] and mixed["links"] < 0.95 * apart["links"]


SECONDS = {
    "mates": TWO,
    "longer reads": samples.fastq(samples.pairs(GENOME, 3000, length=240)[1], 2),
    "shorter reads": samples.fastq([read[:45] for read in RIGHT], 2),
    "ends early": samples.fastq(RIGHT[:1700], 2),
    "goes on": TWO + samples.fastq(LEFT[:900], 2, 3000),
    "loses a read": b"".join(records(TWO)[:1500] + records(TWO)[1501:]),
    "turns to others": samples.fastq(RIGHT[:1500], 2) + samples.fastq(LEFT[:1500], 2, 7777),
    "turns to noise": TWO[:400_001] + np.random.default_rng(0).bytes(300_000),
    "CR LF, no last": TWO.replace(b"\n", b"\r\n")[:-2],
}


@pytest.mark.parametrize("name", SECONDS)
def test_each_file_comes_back_exactly(dnz, name):
    two = SECONDS[name]
    archive = pack(ONE, two, threads=3)
    assert any(window.mate_block(0) for window, _ in windows_of(archive))
    dnacodecs.pack(["run_1.fq", "run_2.fq"], "again.dnz", threads=1)
    assert Path("again.dnz").read_bytes() == archive
    assert dnz("-d", stdin=archive)[1] == ONE + two
    assert dnz("unpack", "-c", "run.dnz", "run_2.fq")[1] == two
    if name != "turns to noise":
        with dnacodecs.Archive("run.dnz/run_2.fq") as opened:
            lines = two.decode().splitlines()
            assert (opened.header(1600), opened.fetch(1600)) == (lines[6400][1:], lines[6401])


@pytest.mark.parametrize("options", [{"level": 1}, {"level": 6}, {"options": {"window": "2K"}}])
def test_other_settings_serve(options):
    one, two = ONE[: ONE.index(b"@", 270_000)], TWO[: TWO.index(b"@", 270_000)]
    assert dnacodecs.decompress(pack(one, two, **options)) == one + two


def test_mates_that_do_not_overlap_still_share_their_names():
    left, right = samples.pairs(samples.genome(20_000_000), 2000)
    one, two = samples.fastq(left), samples.fastq(right, 2)
    assert dnacodecs.decompress(pack(one, two)) == one + two
    paired = summarise("run.dnz")["streams"]
    pack(one)
    assert not paired["links"] and paired["names"] < 1.1 * summarise("run.dnz")["streams"]["names"]


def test_mates_are_found_among_other_files_and_on_a_reference(tmp_path):
    fasta = b">genome\n" + np.frombuffer(b"ACGT", np.uint8)[GENOME].tobytes() * 5 + b"\n"
    others = [text.replace(b"@run", b"@other") for text in (ONE, TWO)]
    texts = [fasta, ONE, others[0], fasta, TWO, others[1], fasta]
    (tmp_path / "genome.fa").write_bytes(fasta)
    for reference in None, "genome.fa":
        archive = pack(*texts, reference=reference)
        assert dnacodecs.decompress(archive, reference=reference) == b"".join(texts)
        windows = [window for window, _ in windows_of(archive)]
        followers = [b for w in windows for n, b in enumerate(w.blocks) if w.mate_block(n)]
        assert sum(block.records for block in followers) == 2 * len(RIGHT)
    (tmp_path / "more.fq.gz").write_bytes(gzip.compress(TWO, 1))
    (tmp_path / "copy.fa").write_bytes(fasta)
    dnacodecs.pack(["more.fq.gz", "copy.fa"], "run.dnz", append=True)
    dnacodecs.decompress_file("run.dnz", "all")
    assert (tmp_path / "all").read_bytes() == b"".join(texts) + TWO + fasta


def test_a_pipe_keeps_mate_blocks_in_a_temporary_file(monkeypatch):
    class Pipe(io.BytesIO):
        def seekable(self):
            return False

    def no_room(**options):
        raise OSError(28, "No space left on device")

    archive, text = dnacodecs.compress(ONE + TWO), io.BytesIO()
    monkeypatch.setattr(spool, "_IN_MEMORY", 0)
    dnacodecs.decompress_file(Pipe(archive), text)
    assert text.getvalue() == ONE + TWO
    monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    with pytest.raises(dnacodecs.LimitError, match="TMPDIR"):
        dnacodecs.decompress_file(Pipe(archive), io.BytesIO())
    assert dnacodecs.decompress(pack(ONE, TWO)) == ONE + TWO
    if os.path.exists("/dev/full"):
        monkeypatch.setattr(tempfile, "TemporaryFile", functools.partial(open, "/dev/full", "r+b"))
        with pytest.raises(dnacodecs.LimitError, match="TMPDIR"):
            dnacodecs.decompress_file(Pipe(pack(ONE, TWO)), io.BytesIO())


def test_losing_a_window_loses_its_mates_and_no_others(dnz, tmp_path):
    archive = bytearray(pack(ONE, TWO))
    lost = [window for window, _ in windows_of(archive)][2]
    archive[lost.chunk.body_offset - 9] ^= 1
    (tmp_path / "bad.fq.dnz").write_bytes(archive)
    assert dnz("-t", "bad.fq.dnz")[0] == 1 and dnz("recover", "bad.fq.dnz")[0] != 0
    saved = records((tmp_path / "bad.fq.recovered" / "intact.fq").read_bytes())
    assert set(saved) <= set(records(ONE + TWO))
    assert len(saved) == 2 * (len(LEFT) - sum(block.records for block in lost.blocks))


@pytest.mark.parametrize("level", [3, 4])
def test_the_format_pages_describe_pairs(level, monkeypatch):
    monkeypatch.setattr("dnacodecs.api.collections.intake.SMALL_FILE", 1 << 12)
    monkeypatch.setattr("dnacodecs.reads.assembly._LEAST_BASES", 1)
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 15)
    left, right = samples.pairs(GENOME[:3000], 250, gapped=0.002)
    one, two = samples.fastq(left), samples.fastq(right, 2).replace(b"\nAC", b"\nNN")
    reference_decoder.seen.clear()
    assert reference_decoder.decode(pack(one, two, level=level)) == one + two
    assert {"mate block", "placements mate block", "name form 67"} <= reference_decoder.seen


@pytest.mark.parametrize(
    "forge",
    [
        lambda links, mate_block: links._replace(mate_blocks={0: mate_block._replace(back=999)}),
        lambda links, mate_block: links._replace(mate_blocks={0: mate_block._replace(back=1)}),
        lambda links, mate_block: links._replace(
            mate_blocks={0: mate_block._replace(check=bytes(4))}
        ),
        lambda links, mate_block: links._replace(mate_blocks={}),
        lambda links, mate_block: links._replace(streams={0: links.streams[0][:-1]}),
        lambda links, mate_block: links._replace(scope=Scope(0, NO_WINDOWS, None)),
    ],
    ids=["too far", "another block", "another hash", "none", "cut links", "no consensus"],
)
def test_a_forged_mate_block_or_source_is_refused(forge):
    *windows, last = (parts_of(*window) for window in windows_of(pack(ONE, TWO)))
    last.linking = forge(last.linking, last.linking.mate_blocks[0])
    forged = member_of([parts.chunk() for parts in [*windows, last]])
    with pytest.raises(dnacodecs.CorruptError):
        dnacodecs.decompress(forged)
    with pytest.raises(dnacodecs.CorruptError), dnacodecs.Archive(io.BytesIO(forged)) as archive:
        archive.fetch(-1)


def test_unpack_interleaves(dnz):
    pack(ONE, TWO)
    assert dnz("unpack", "--interleave", "run.dnz") == (0, by_turns(ONE, TWO), "")
    pack(ONE, SECONDS["loses a read"], TWO)
    status, _, said = dnz("unpack", "--interleave", "run.dnz")
    assert status == 2 and "two files, not 3" in said
    assert dnz("unpack", "--interleave", "run.dnz", "run_1.fq", "run_3.fq")[1] == by_turns(ONE, TWO)
    status, _, said = dnz("unpack", "--interleave", "run.dnz", "run_1.fq", "run_2.fq")
    assert status == 1 and "stop being mates at read 1,501" in said


def joined(one, two, step):
    def parts(text):
        return (np.frombuffer(text[at : at + step], np.uint8) for at in range(0, len(text), step))

    return b"".join(part.tobytes() for part in interleaved((parts(one), parts(two)), ("a", "b")))


@pytest.mark.parametrize("step", [1, 7, 1000])
def test_interleaving_keeps_untidy_reads_whole(step):
    one = [b"@a/1\nAC\nGT\n+\n@I\nII\n", b"@b x\n\n+\n\n", b"@c\nA\n+\n@"]
    two = [b"@a/2\r\nA\r\n+a/2\r\n+\r\n", b"@b y\r\n\r\n+\r\n\r\n", b"@c\r\nT\r\n+\r\nI\r\n"]
    expected = b"".join([one[0], two[0], one[1], two[1], one[2], b"\n", two[2]])
    assert joined(b"".join(one), b"".join(two) + b"\r\n", step) == expected
    assert joined(b"", b"", step) == b""


def test_interleaving_allows_a_tag_after_the_number_and_no_other_difference():
    one, two = b"@a/1_ACG\nA\n+\nI\n", b"@a/2_ACG\nC\n+\nI\n"
    assert joined(one, two, 99) == one + two
    for wrong in (b"ACG", b"ACT"), (b"/2", b"/20"), (b"a/2", b"b/1"):
        with pytest.raises(NoRecordsError, match="not mates"):
            joined(one, two.replace(*wrong), 99)


READ = b"@a\nA\n+\nI\n"


@pytest.mark.parametrize(
    ("one", "two", "message"),
    [
        (READ, READ * 2, "'a' has no mate for read 2 of 'b'"),
        (READ * 2, READ, "'b' has no mate for read 2 of 'a'"),
        (READ * 2, READ + READ[:-3], "read 2 of 'b' is not valid FASTQ"),
        (b">a\nA\n", READ, "read 1 of 'a' is not valid FASTQ"),
        (READ, READ.replace(b"@a", b"@b"), "at read 1: 'a' and 'b'"),
    ],
)
def test_interleaving_refuses_what_is_not_a_pair(one, two, message):
    for step in 1, 100:
        with pytest.raises(NoRecordsError, match=message):
            joined(one, two, step)


@pytest.mark.parametrize(
    ("one", "two"),
    [(b"@x/1\n", b"@x/2\n"), (b"@x:9 1:N\n", b"@x:9 2:N\n"), (b"@SRR7.1.1 a\n", b"@SRR7.1.2 a\n")],
)
def test_the_usual_names_pair(one, two):
    assert find_partners(
        *(np.frombuffer(x, np.uint8) for x in (b"y/2\n" + two[1:], one[1:]))
    ).tolist() == [-1, 0]
