"""Parity: what it mends, what it costs, and that it never gives a wrong byte."""

import errno
import functools
import gzip
import io
import json
import os
import random
import subprocess
import sys
import threading
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest

import dnacodecs
from collection_samples import read, strain, strains, write
from dnacodecs import CorruptError, InputWarning
from dnacodecs.container import parity
from dnacodecs.container.chunks import checksum
from reference_decoder import parity as plain_parity
from rlz.populations import Pipe
from samples import dna, fasta

SECTOR = 4096
SEQUENCE = dna(8_400_000, seed=5)
TEXT = fasta([SEQUENCE])
SMALL = fasta([dna(300_000, seed=6)])


@functools.cache
def archive(share=1, text=TEXT):
    return dnacodecs.compress(text, 1, options={"window": 1 << 21}, parity=share)


def spoiled(blob, *spans, fill=None):
    damaged = bytearray(blob)
    for start, stop in spans:
        size = len(damaged[start:stop])
        noise = bytes(byte ^ 0x5A for byte in damaged[start:stop])
        damaged[start:stop] = noise if fill is None else fill * size
    return bytes(damaged)


def as_file(blob):
    return io.BytesIO(blob) if isinstance(blob, bytes) else blob


def repaired(blob, *copies):
    dnacodecs.repair(as_file(blob), map(as_file, copies), out := io.BytesIO())
    return out.getvalue()


def mended_once(reader):
    with pytest.warns(InputWarning, match="mended in memory") as warned:
        result = reader()
    assert len(warned) == 1
    return result


class BadSector(io.BytesIO):
    def __init__(self, blob, start):
        super().__init__(blob)
        self.start = start

    def readinto(self, buffer):
        if self.start - len(buffer) < self.tell() < self.start + SECTOR:
            raise OSError(errno.EIO, "Input/output error")
        return super().readinto(buffer)


def test_one_percent_costs_little_more_and_leaves_the_member_as_it_was():
    assert archive().startswith(archive(0))
    assert 1.01 < len(archive()) / len(archive(0)) <= 1.012
    assert archive("1%") == archive(1.0) == archive("auto") == archive()
    assert archive("auto", SMALL) == archive(None, SMALL) == archive(0, SMALL)


@pytest.mark.parametrize("bad", [-1, 0.05, 101, "some", "nan", True, "5%%"])
def test_a_share_that_is_no_percentage_is_refused(bad):
    with pytest.raises(dnacodecs.OptionError, match="percentage"):
        dnacodecs.compress(b"", parity=bad)


@pytest.mark.parametrize("text", [b"", SMALL, TEXT], ids=["empty", "small", "large"])
def test_any_one_sector_is_mended(text):
    blob, rng = archive(1, text), random.Random(1)
    sectors = range(0, len(blob), SECTOR)
    for start in {*sectors[:2], *sectors[-9:], *rng.choices(sectors, k=8)}:
        span = start, start + SECTOR
        forms = spoiled(blob, span), spoiled(blob, span, fill=b"\0")
        for form in (
            *(functools.partial(io.BytesIO, f) for f in forms),
            lambda s=start: BadSector(blob, s),
        ):
            assert repaired(form()) == blob
            out = mended_once(lambda form=form: dnacodecs.decompress_file(form(), io.BytesIO()))
            assert out.getvalue() == text
            with pytest.raises(CorruptError, match="can be mended"):
                dnacodecs.verify(form())


@pytest.mark.parametrize("share", [0.5, 1, 5, 100])
@pytest.mark.parametrize("text", [SMALL, TEXT], ids=["small", "large"])
def test_a_burst_of_half_the_parity_is_mended_anywhere(share, text):
    blob, size = archive(share, text), len(archive(0, text))
    half = (len(blob) - size) // 2
    for start in (0, size // 3 + 1, size - half // 2, size - half + 1, len(blob) - half):
        assert repaired(spoiled(blob, (start, start + half))) == blob
    assert repaired(blob[:-half]) == blob


@pytest.mark.parametrize("text", [SMALL, TEXT], ids=["small", "large"])
def test_both_ends_may_be_lost(text):
    blob = archive(1, text)
    for damaged in (blob[SECTOR:-SECTOR], spoiled(blob, (0, SECTOR), (-SECTOR, None))):
        assert repaired(damaged) == blob
        assert mended_once(lambda d=damaged: dnacodecs.Archive(io.BytesIO(d)).read()) == text
        assert mended_once(lambda d=damaged: dnacodecs.decompress(d)) == text


@pytest.mark.parametrize("cut", [0, SECTOR])
def test_regions_are_mended_on_every_path(tmp_path, cut):
    (path := tmp_path / "x.dnz").write_bytes(spoiled(archive(), (900_000, 902_000))[cut:])
    starts = range(3_000_000, 4_200_000, 5000)
    expected = [SEQUENCE[start : start + 5000] for start in starts]

    def singly(opened):
        return [opened.fetch(0, start, start + 5000).encode() for start in starts]

    def together(opened):
        return [row.tobytes() for row in opened.fetch_batch(0, starts, 5000)]

    for fetch in (singly, together):
        assert mended_once(lambda fetch=fetch: fetch(dnacodecs.Archive(path))) == expected


def test_a_reader_that_meets_no_damage_says_nothing():
    with warnings.catch_warnings(action="error"):
        damaged = dnacodecs.Archive(io.BytesIO(spoiled(archive(), (900_000, 902_000))))
        assert damaged.fetch(0, 10, 90).encode() == SEQUENCE[10:90]


def test_a_pipe_says_that_a_file_can_be_mended():
    with pytest.raises(CorruptError, match="mended from a file"):
        dnacodecs.decompress_file(Pipe(spoiled(archive(), (9000, 9001))), io.BytesIO())


def test_too_much_damage_is_refused_and_changes_nothing(dnz):
    Path("x.fa.dnz").write_bytes(damaged := spoiled(archive(), (900_000, 990_000)))
    with pytest.raises(CorruptError, match="more damage than its parity"):
        dnacodecs.decompress(damaged)
    for more in ([], ["-o", "y.dnz"]):
        status, _, said = dnz("repair", "x.fa.dnz", *more)
        assert status == 1 and "cannot mend" in said
        assert read(".") == {"x.fa.dnz": damaged}
    Path("bare.fa.dnz").write_bytes(damaged[: len(archive(0))])
    assert dnz("recover", "x.fa.dnz")[0] == dnz("recover", "bare.fa.dnz")[0] == 1
    assert read("x.fa.recovered") == read("bare.fa.recovered")


def test_groups_and_every_kind_of_output_give_the_same_parity(tmp_path, monkeypatch):
    monkeypatch.setattr(parity, "_MOST_GROUP", 700_000)
    monkeypatch.setattr(parity, "_COPY_IN_MEMORY", 1000)
    monkeypatch.setattr("dnacodecs.threads.spool._IN_MEMORY", 0)
    blob = dnacodecs.compress(TEXT, 1, parity=2)
    with dnacodecs.open(tmp_path / "x.dnz", "w", 1, parity=2) as file:
        file.write(TEXT)
    assert (tmp_path / "x.dnz").read_bytes() == blob
    damaged = spoiled(blob, *((at, at + 6000) for at in (0, 1_397_000)), (-3000, None))
    assert repaired(damaged) == blob
    assert mended_once(lambda: dnacodecs.decompress(damaged)) == TEXT


def test_joined_archives_are_mended_each_by_its_own_parity():
    first, bare, last = archive(1, SMALL), archive(0, SMALL), archive(5, SMALL)
    blob = first + bare + last + first
    joint = len(blob) - len(first)
    for damaged in (
        spoiled(blob, (10, 20), (joint - 2000, joint + 2000)),
        first[:-3000] + bare + last[:-1] + first,
    ):
        assert repaired(damaged) == blob
        assert mended_once(lambda d=damaged: dnacodecs.Archive(io.BytesIO(d)).read()) == 4 * SMALL
    with pytest.raises(CorruptError):
        repaired(spoiled(blob, (len(first) + 999, len(first) + 1000)))


@pytest.mark.parametrize("share", [0, 1])
@pytest.mark.parametrize("fill", [None, b"\0"])
def test_two_copies_mend_each_other(share, fill):
    blob = archive(share)
    one = spoiled(blob, (0, 30), (16 * SECTOR, 17 * SECTOR), (200_000, 700_000), fill=fill)
    other = spoiled(blob, (60, 90), (17 * SECTOR, 18 * SECTOR), (900_000, 1_500_000), fill=fill)
    assert repaired(one, other) == repaired(other, one) == blob
    assert repaired(one[:1_800_000], other) == repaired(other, one[:1_800_000]) == blob
    assert repaired(one, blob + archive(1, SMALL)) == blob


def test_another_archive_is_not_taken_for_a_copy():
    with pytest.raises(CorruptError, match="not copies"):
        repaired(spoiled(archive(0, SMALL), (0, 99))[:-1], archive(1))


def test_parity_that_does_not_fit_its_member_is_damage():
    blob = bytearray(archive(1, SMALL))
    body = blob.index(parity.PACKET_MAGIC)
    group = parity.Group(len(archive(0, SMALL)), 100)
    packets = memoryview(blob)[body : body + group.body_size]
    packets[group.shard_start] ^= 1
    packets[group.packet_size - 4 : group.packet_size] = checksum(packets[: group.packet_size - 4])
    forged = archive(0, SMALL) + b"".join(parity.member_of([np.frombuffer(packets, np.uint8)]))
    with pytest.raises(CorruptError, match="can be mended"):
        dnacodecs.verify(io.BytesIO(forged))
    assert repaired(forged) == archive(1, SMALL)


def test_forged_packets_take_little_memory_and_give_no_wrong_byte():
    blob, rng = archive(1, SMALL), random.Random(2)
    at = blob.rindex(parity.PACKET_MAGIC)
    size = parity.Group(len(archive(0, SMALL)), 100).packet_size
    truth = parity.PACKET_HEAD.unpack_from(blob, at)
    repaired(blob[1:])  # Kernels are loaded first.
    tracemalloc.start()
    for _ in range(150):
        fields, field = list(truth), rng.randrange(1, 5)
        values = 0, 1, 10_000, fields[field] + 1, fields[field] - size, 1 << 40, -1
        fields[field] = rng.choice(values) % (1 << (16 if field == 1 else 64))
        packet = (
            parity.PACKET_HEAD.pack(*fields) + blob[at + parity.PACKET_HEAD.size :][: size - 38]
        )
        forged = spoiled(blob[:at], (500, 600)) + packet + checksum(packet)
        try:
            assert repaired(forged).startswith(archive(0, SMALL))
        except CorruptError as error:
            assert "Nothing was changed" in str(error)
    with pytest.raises(CorruptError):
        repaired(parity.PACKET_HEAD.pack(*truth) * 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 << 20


@pytest.mark.parametrize(("share", "text"), [(1, TEXT), (30, SMALL)], ids=["1", "30"])
def test_the_format_page_is_enough_for_a_second_repairer(share, text):
    blob, size = archive(share, text), len(archive(0, text))
    damaged = spoiled(blob, (70, 9000), (size - 10, size + 100))
    assert plain_parity.repaired(damaged) == blob


def test_the_format_page_describes_groups(monkeypatch):
    monkeypatch.setattr(parity, "_MOST_GROUP", 30_000)
    monkeypatch.setattr(plain_parity, "MOST_GROUP", 30_000)
    blob = dnacodecs.compress(SMALL, parity=10)
    assert plain_parity.repaired(spoiled(blob, (29_000, 31_000), (70_000, 70_001))[50:]) == blob


def test_pack_and_rm_add_parity_from_a_megabyte_up(dnz):
    def share(name):
        return json.loads(dnz("-t", "--json", name)[1])["parity"]

    write({"big.fa": TEXT, "small.fa": SMALL}, ".")
    for name, expected in (("big.fa", 1), ("small.fa", 0)):
        assert dnz("pack", "-1", "-o", f"all-{name}.dnz", name)[0] == 0
        assert dnz("-1", name)[0] == 0 and share(f"{name}.dnz") == 0
        assert dnz("-1", "-f", "--rm", name)[0] == 0
        assert share(f"all-{name}.dnz") == share(f"{name}.dnz") == expected
    assert dnz("pack", "-1", "--parity", "0", "-o", "none.dnz", "big.fa.dnz")[0] == 0
    assert share("none.dnz") == 0
    assert dnz("-1", "-O", "window=2M", "--parity", "5%", stdin=SMALL)[1] == archive(5, SMALL)


def test_a_collection_is_tested_read_recovered_repaired_and_added_to(dnz):
    names = write(files := strains(4))
    assert dnz("pack", "--parity", "2%", "-o", "all.dnz", *names[:2])[0] == 0
    first = os.path.getsize("all.dnz")
    assert dnz("pack", "--append", "-o", "all.dnz", names[2])[0] == 0
    blob = Path("all.dnz").read_bytes()
    Path("all.dnz").write_bytes(spoiled(blob, (first + 10, first + 20))[:-100])
    os.chmod("all.dnz", 0o640)
    status, out, said = dnz("-t", "--json", "all.dnz")
    assert status == 1 and "'s2.fa'" in said and "dnz repair" in said
    assert json.loads(out) == {
        "file": "all.dnz",
        "sound": False,
        "mendable": True,
        "parity": 2,
        "problem": None,
        "damage": [[first + 10, first + 20], [len(blob) - 100, len(blob)]],
        "touched_files": ["s2.fa"],
        "lost_files": [],
    }
    status, out, said = dnz("-dc", "all.dnz/s2.fa")
    assert (status, out, said.count("warning")) == (0, files["s2.fa"], 1)
    status, _, said = dnz("unpack", "all.dnz", "-C", "back")
    assert (status, said.count("warning")) == (0, 1), said
    assert dnz("recover", "all.dnz")[0] == 0
    assert read("back") == read("all.recovered/files") == strains(3)
    status, _, said = dnz("pack", "--append", "-o", "all.dnz", names[3])
    assert status == 1 and "dnz repair may mend it" in said
    assert dnz("repair", "all.dnz")[0] == 0
    assert Path("all.dnz").read_bytes() == blob
    before = os.stat("all.dnz")
    assert before.st_mode & 0o777 == 0o640
    assert "it is sound" in dnz("repair", "all.dnz")[2]
    assert os.stat("all.dnz").st_ino == before.st_ino
    assert dnz("pack", "--append", "-o", "all.dnz", names[3])[0] == dnz("-t", "all.dnz")[0] == 0
    assert json.loads(dnz("info", "--json", "all.dnz")[1])["members"] == 3


def test_the_report_names_the_files_that_are_lost(tmp_path):
    files = {f"{n}.fa": fasta([dna(900_000, seed=n)]) for n in range(3)}
    path = Path(dnacodecs.pack(write(files, tmp_path), tmp_path / "all.dnz", 1, parity=1))
    path.write_bytes(spoiled(path.read_bytes(), (300_000, 350_000)))
    with pytest.raises(CorruptError, match="cannot be mended") as raised:
        dnacodecs.verify(path)
    report = raised.value.report
    assert (report["mendable"], report["lost_files"]) == (False, ["1.fa"])


def test_repack_keeps_the_share_unless_another_is_chosen(dnz):
    names = write(strains(3))
    assert dnz("pack", "--parity", "3%", "-o", "all.dnz", *names)[0] == 0
    for command, share in (
        (["repack", "all.dnz", "--remove", "s0.fa"], 3),
        (["pack", "--append", "--replace", "-o", "all.dnz", names[1]], 3),
        (["repack", "all.dnz", "--parity", "7"], 7),
        (["repack", "all.dnz", "--parity", "0"], 0),
    ):
        assert dnz(*command)[0] == 0
        assert dnacodecs.verify("all.dnz")["parity"] == share


def test_a_gz_and_a_file_that_is_there_twice_are_mended_and_reported(dnz):
    files = {"a.fa": SMALL, "b.fa": SMALL, "c.fa.gz": gzip.compress(strain(0), mtime=0)}
    assert dnz("pack", "--exact", "--parity", "1", "-o", "all.dnz", *write(files))[0] == 0
    blob, touched = Path("all.dnz").read_bytes(), set()
    for start in [*range(0, len(blob), 15_000), blob.index(parity.PACKET_MAGIC) - 2000]:
        Path("all.dnz").write_bytes(spoiled(blob, (start, start + SECTOR)))
        assert dnz("unpack", "-f", "all.dnz", "-C", "back")[0] == 0
        assert read("back") == files
        touched.update(json.loads(dnz("-t", "--json", "all.dnz")[1])["touched_files"])
    assert touched == {"a.fa", "b.fa", "c.fa"}


@pytest.mark.parametrize(
    "words",
    [["run", "--", "cat"], ["run", "--stream", "--", "cat"], ["pack", "-o", "-"], ["-dcf"]],
    ids=" ".join,
)
def test_a_command_warns_once_in_its_own_words(tmp_path, words):
    (path := tmp_path / "x.fa.dnz").write_bytes(spoiled(archive(1, SMALL), (0, SECTOR)))
    done = subprocess.run([sys.executable, "-m", "dnacodecs", *words, path], capture_output=True)
    [said] = done.stderr.decode().splitlines()
    assert said.startswith("dnz: ") and "mended in memory" in said
    text = dnacodecs.decompress(done.stdout) if "pack" in words else done.stdout
    assert (done.returncode, text) == (0, SMALL)


def test_a_parser_warns_once_and_at_the_callers_line(tmp_path):
    (path := tmp_path / "x.fa.dnz").write_bytes(spoiled(archive(1, SMALL), (0, SECTOR)))
    with pytest.warns(InputWarning) as warned, dnacodecs.open(path) as file:
        file.raw.check_joined()
        assert file.read() == SMALL
    assert [warning.filename for warning in warned] == [__file__]


def test_an_append_after_a_killed_one_keeps_up_the_parity(dnz):
    names = write(strains(2))
    assert dnz("pack", "--parity", "2", "-o", "all.dnz", names[0])[0] == 0
    blob = Path("all.dnz").read_bytes()
    Path("all.dnz").write_bytes(blob + blob[:5000])
    assert dnz("pack", "--append", "-o", "all.dnz", names[1])[0] == 0
    added = Path("all.dnz").read_bytes()
    assert repaired(spoiled(added, (len(blob), len(blob) + 99))) == added


def test_an_object_store_gets_parity_and_is_read_and_repaired():
    fsspec, url = pytest.importorskip("fsspec"), "memory://parity/x.fa.dnz"
    blob = dnacodecs.compress(SMALL, parity=1)
    dnacodecs.compress_file(io.BytesIO(SMALL), url, parity=1, overwrite=True)
    store = fsspec.filesystem("memory")
    assert store.cat(url) == blob
    store.pipe(url, spoiled(blob, (0, 9), (40_000, 41_000)))
    assert mended_once(lambda: dnacodecs.Archive(url).read()) == SMALL
    assert dnacodecs.repair(url) == [(0, 9), (40_000, 41_000)]
    assert store.cat(url) == blob


def test_a_reference_is_mended_too(tmp_path):
    (genome := tmp_path / "genome.fa.dnz").write_bytes(archive(1, SMALL))
    blob = dnacodecs.compress(SMALL, reference=genome)
    genome.write_bytes(spoiled(archive(1, SMALL), (0, SECTOR), fill=b"\0"))
    assert mended_once(lambda: dnacodecs.decompress(blob, reference=genome)) == SMALL


def test_a_repair_that_cannot_be_synced_on_the_way_changes_nothing(tmp_path, monkeypatch):
    (path := tmp_path / "x.dnz").write_bytes(damaged := spoiled(archive(), (9000, 9100)))
    failures = [OSError(errno.EIO, "the disk failed")]

    def sync(descriptor):
        if failures and threading.current_thread() is not threading.main_thread():
            raise failures.pop()

    monkeypatch.setattr("dnacodecs.api.repair._SYNC_STEP", 1000)
    monkeypatch.setattr("dnacodecs.files.system.sync", sync)
    with pytest.raises(OSError, match="the disk failed"):
        dnacodecs.repair(path)
    assert path.read_bytes() == damaged
    assert dnacodecs.repair(path) and path.read_bytes() == archive()
