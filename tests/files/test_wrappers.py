"""Compressed input: what other tools read is read, and no byte goes missing in silence."""

import bz2
import gzip
import io
import lzma
import os
import random
import struct
import sys
import threading
import warnings
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs import CorruptError, InputWarning
from dnacodecs.files import bgzf, members
from dnacodecs.files.compressed import unwrapped
from dnacodecs.kernels import zstd
from faults.forging import flipped
from faults.processes import PATIENCE
from samples import dna, fasta

pytestmark = pytest.mark.filterwarnings("error::dnacodecs.InputWarning")

TEXT = fasta([dna(700), dna(90)])
MARKER = 28


def bgzipped(text):
    parts = []
    writer = bgzf.BgzfWriter(parts.append)
    writer.write(text)
    writer.finish()
    return b"".join(parts)


PACKERS = {
    "gzip": gzip.compress,
    "BGZF": bgzipped,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd.library().compress,
}
BLOCK = bgzipped(TEXT)[:-MARKER]


class Pipe:
    def __init__(self, data, step):
        self.file, self.step, self.readers = io.BytesIO(data), step, set()

    def read(self, size):
        self.readers.add(threading.current_thread())
        return self.file.read(min(size, self.step))


@pytest.fixture(params=["one thread", "pipe", "file", "without isal"])
def read(request, tmp_path, monkeypatch):
    """The content of some bytes, by each of the ways in which input is read."""
    if request.param == "without isal":
        monkeypatch.setitem(sys.modules, "isal.igzip", None)
        monkeypatch.setattr(members, "_zlib", lambda: zlib)

    def content(data, step=1 << 16):
        (tmp_path / "input").write_bytes(data)
        with open(tmp_path / "input", "rb", buffering=0) as file, ThreadPoolExecutor(3) as pool:
            source = file if request.param == "file" else Pipe(data, step)
            with unwrapped(source, pool.submit, 1 if request.param == "one thread" else 3) as text:
                return text.read()

    before = set(threading.enumerate())
    yield content
    assert set(threading.enumerate()) <= before


def gzip_member(flags, extra=b"XY\3\0abc", name=b"genome.fa"):
    fields = {4: struct.pack("<H", len(extra)) + extra, 8: name + b"\0", 16: b"a comment\0"}
    header = b"\x1f\x8b\x08" + bytes([flags]) + bytes(6)
    header += b"".join(field for flag, field in fields.items() if flags & flag)
    check = struct.pack("<H", zlib.crc32(header) & 0xFFFF) if flags & 2 else b""
    return header + check + gzip.compress(TEXT)[10:]


def skippable(payload, number=3):
    return struct.pack("<II", 0x184D2A50 + number, len(payload)) + payload


@pytest.mark.parametrize("step", [1, 7, 1 << 16])
def test_every_gzip_header(read, step):
    data = b"".join(gzip_member(flags) for flags in range(32))
    assert read(data, step) == gzip.decompress(data) == TEXT * 32


def test_long_and_damaged_gzip_headers(read):
    member = gzip_member(30, b"XY\xfb\xff" + bytes(0xFFFB), b"n" * 300_000)
    assert read(member * 2) == TEXT * 2
    with pytest.raises(CorruptError, match=r"bad checksum.*header at byte 0"):
        read(flipped(member, 99))


@pytest.mark.parametrize("step", [1, 1 << 16])
def test_members_of_every_kind_mixed(read, step):
    texts = [(kind, text) for text in (TEXT, b"", TEXT[:50]) for kind in PACKERS] * 2
    random.Random(1).shuffle(texts)
    data = BLOCK * 2 + gzip.compress(TEXT) + b"".join(PACKERS[kind](text) for kind, text in texts)
    assert read(data, step) == TEXT * 3 + b"".join(text for _, text in texts)


@pytest.mark.parametrize("kind", PACKERS)
def test_much_text_from_few_bytes(read, kind):
    text = b"".join(b"%d" % number + b"A" * 50_000 for number in range(70))
    assert read(PACKERS[kind](text) * 2) == text * 2


def test_bgzf_comes_in_order_across_batches(read):
    text = random.Random(2).randbytes(1_500_000)
    assert read(bgzipped(text) + gzip.compress(TEXT) + bgzipped(text)) == text + TEXT + text


@pytest.mark.parametrize("error", [-1, 5, len(BLOCK), 40_000])
def test_a_wrong_block_size_is_ignored_or_refused_but_never_misread(read, error):
    data = BLOCK[:16] + struct.pack("<H", len(BLOCK) - 1 + error) + BLOCK[18:] + bgzipped(TEXT) * 2
    if error == len(BLOCK):  # It leads to a block, and is believed.
        assert read(data[: 2 * len(BLOCK)] + gzip.compress(b"")) == TEXT * 2
        with pytest.raises(CorruptError, match="block at byte 0"):
            read(data)
    else:
        assert read(data) == TEXT * 3


@pytest.mark.parametrize("place", [30, -6, -3])
def test_a_damaged_block_is_named(read, place):
    with pytest.raises(CorruptError, match=f"BGZF input is damaged.*at byte {2 * len(BLOCK)}$"):
        read(BLOCK * 2 + flipped(BLOCK, place % len(BLOCK)) + bgzipped(TEXT))


@pytest.mark.parametrize("kind", PACKERS)
def test_a_cut_anywhere_is_told(kind):
    first = PACKERS[kind](TEXT)
    data = first + PACKERS[kind](TEXT[:60])
    for size in range(len(first) + 1, len(data)):
        with pytest.raises((CorruptError, InputWarning), match="cut short"):
            unwrapped(io.BytesIO(data[:size])).read()


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize("gap", [b"\0", bytes(600_001), b"some words"], ids=len)
def test_bytes_between_members_are_damage(read, kind, gap):
    member = PACKERS[kind](TEXT)
    with pytest.raises(CorruptError, match="between two members"):
        read(member + gap + member)


@pytest.mark.parametrize("kind", ["gzip", "BGZF", "bzip2", "zstd"])
def test_only_xz_has_padding(read, kind):
    assert read((lzma.compress(TEXT) + bytes(10_000)) * 2, 3) == TEXT * 2
    with pytest.raises(CorruptError, match="8 zero bytes between two members"):
        read(PACKERS[kind](TEXT) + bytes(8) + PACKERS["bzip2"](TEXT))


@pytest.mark.parametrize("kind", PACKERS)
@pytest.mark.parametrize(
    ("rest", "named"),
    [(b"\n", "1 byte"), (b"junk" * 99_999, "399,996 bytes"), (bytes(3), "3 zero bytes")],
    ids=["one", "many", "zeros"],
)
def test_bytes_after_the_last_member_draw_a_warning(read, kind, rest, named):
    member = PACKERS[kind](TEXT)
    with pytest.warns(InputWarning, match=f"{named} after the last .* from byte {len(member)},"):
        assert read(member + rest) == TEXT


@pytest.mark.parametrize(
    "data",
    [BLOCK * 2, gzip.compress(TEXT) + BLOCK, BLOCK + gzip_member(12, b"XY\0\0BC\2\0\0\0")],
    ids=["plain", "after gzip", "with other fields"],
)
def test_a_missing_end_marker_draws_a_warning(read, data):
    with pytest.warns(InputWarning, match=f"no end marker at byte {len(data)}"):
        assert read(data) == TEXT * 2


def test_skippable_frames(read):
    frame, skipped = PACKERS["zstd"](TEXT), [skippable(b"x" * size**4, size) for size in range(16)]
    assert read(b"".join(skipped) + frame + skipped[1] + frame + skipped[0], 999) == TEXT * 2
    assert read(skipped[3]) == b""
    lz4 = skipped[3] + b"\x04\x22\x4d\x18" + TEXT
    assert read(lz4) == lz4
    with pytest.raises(CorruptError, match="cut short"):
        read(frame + skipped[3][:-1])


def test_reading_ahead_is_bounded_and_a_pipe_is_read_by_its_owner():
    block = bgzipped(random.Random(3).randbytes(60_000))[:-MARKER]
    pipe, inflaters = Pipe(block * 700, 1 << 16), set()

    def inflate(task):
        inflaters.add(threading.current_thread())
        return task()

    with (
        ThreadPoolExecutor(2) as pool,
        unwrapped(pipe, lambda task: pool.submit(inflate, task), 2) as text,
    ):
        for _ in range(20):
            assert text.read(1 << 20)
            assert pipe.file.tell() < 21 * (1 << 20)
    assert pipe.readers == {threading.current_thread()} and inflaters.isdisjoint(pipe.readers)
    assert inflaters


def test_plain_gzip_is_inflated_before_it_is_asked_for(tmp_path):
    has_ended = threading.Event()

    class Watched(io.FileIO):
        def readinto(self, buffer):
            return super().readinto(buffer) or has_ended.set() or 0

    (tmp_path / "x").write_bytes(gzip.compress(TEXT))
    with Watched(tmp_path / "x") as file, unwrapped(file, print, 2) as text:
        assert has_ended.wait(PATIENCE) and text.read() == TEXT


def test_a_warning_names_the_file_and_the_caller_and_may_be_made_an_error(tmp_path):
    (source := tmp_path / "x.fa.gz").write_bytes(BLOCK)
    with pytest.raises(InputWarning):
        dnacodecs.compress_file(source)
    assert os.listdir(tmp_path) == ["x.fa.gz"]
    with warnings.catch_warnings(record=True, action="always") as heard:
        archive = dnacodecs.compress_file(source)
    assert [(w.filename, str(source) in str(w.message)) for w in heard] == [(__file__, True)]
    assert dnacodecs.decompress(Path(archive).read_bytes()) == TEXT


@pytest.mark.parametrize("quiet", [[], ["-q"]])
@pytest.mark.parametrize(
    ("data", "cause", "warns"),
    [
        (BLOCK, "no end marker", True),
        (gzip.compress(TEXT) + b"junk", "4 bytes after", True),
        (gzip.compress(TEXT) + bytes(512), "512 zero bytes after", True),
        (skippable(b"notes") + PACKERS["zstd"](TEXT), "5 bytes in zstd's skippable", False),
    ],
    ids=["marker", "junk", "zeros", "skippable"],
)
def test_rm_keeps_an_input_in_doubt(dnz, data, cause, warns, quiet):
    Path("x.fa.gz").write_bytes(data)
    status, _, said = dnz("x.fa.gz", *quiet)
    assert status == 0 and (cause in said) == bool(said) == (warns and not quiet)
    status, _, said = dnz("-f", "--rm", "--text", "x.fa.gz", *quiet)
    assert status == 1 and "kept" in said and cause in said.splitlines()[-1]
    assert Path("x.fa.gz").read_bytes() == data and dnz("-dc", "x.fa.dnz")[1] == TEXT


def test_rm_removes_zstd_whose_skippable_frames_are_indexes(dnz):
    frame = PACKERS["zstd"](TEXT)
    Path("x.zst").write_bytes(skippable(struct.pack("<I", len(frame)), 0) + frame)
    assert (dnz("--rm", "--text", "x.zst"), os.listdir()) == ((0, b"", ""), ["x.dnz"])


def test_content_that_is_still_compressed_gets_a_notice(dnz):
    with zipfile.ZipFile("x.zip", "w") as packed:
        packed.writestr("x.fa", TEXT)
    Path("y.gz").write_bytes(gzip.compress(inner := gzip.compress(TEXT)))
    for name, kind, content in (
        ("x.zip", "zip", Path("x.zip").read_bytes()),
        ("y.gz", "gzip", inner),
    ):
        assert dnz("--raw", "-c", name)[2] == dnz("-qc", name)[2] == ""
        status, _, said = dnz("--rm", "--text", "-fo", "out.dnz", name)
        assert (status, said.count("\n"), f"is a {kind} file" in said) == (0, 1, True)
        assert dnz("-dc", "out.dnz")[1] == content
