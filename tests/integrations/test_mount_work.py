"""How much work a view does for a listing or a read. It is counted, and never timed."""

import collections
import errno
import gzip
import os
import random
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pysam
import pytest

import dnacodecs
from dnacodecs.api.collections.collection import Lent
from dnacodecs.decode import windows
from dnacodecs.formats.join import StoredBlock
from dnacodecs_integrations.mount import archives, read_ahead, server
from dnacodecs_integrations.mount.files import Gzipped
from dnacodecs_integrations.mount.operations import Operations
from dnacodecs_integrations.mount.tree import Layout
from integrations import twins
from integrations.mounts import require_fuse
from integrations.test_mount_operations import View, fails
from samples import dna, fasta

pytestmark = pytest.mark.skipif(os.name != "posix", reason="FUSE is for POSIX systems")
TEXT, STEP = fasta([dna(9_000_000), dna(14_000_000, 1)]), 1 << 17
BLOCKS, WINDOWS = 6, 3


@pytest.fixture(scope="module")
def archive():
    return dnacodecs.compress(TEXT, 1, options={"window": 1 << 23})


@pytest.fixture
def view(tmp_path, archive):
    (tmp_path / "x.fa.dnz").write_bytes(archive)
    return View(tmp_path)


@pytest.fixture
def calls(monkeypatch):
    """It counts by name the calls of what `calls.count` has been given."""

    class Calls(collections.Counter):
        def count(self, owner, name):
            def counted(*arguments, **named):
                with lock:
                    self[name] += 1
                return function(*arguments, **named)

            function, lock = getattr(owner, name), threading.Lock()
            monkeypatch.setattr(owner, name, counted)

    return Calls()


@pytest.fixture
def decoded(calls):
    calls.count(StoredBlock, "text")
    calls.count(windows, "decode_window")
    return calls


def store_of(view):
    entry = view._view.entry("/x.fa")
    return entry.archives.reader(entry.source).archive._store


def read_through(view, info, start, stop):
    return b"".join(view.read(None, STEP, at, info) for at in range(start, stop, STEP))


def test_scattered_reads_decode_no_block(view, decoded):
    info = view.opened("/x.fa")
    for start in random.Random(0).choices(range(len(TEXT)), k=50):
        assert view.read(None, 17 << 12, start, info) == TEXT[start : start + (17 << 12)]
    assert decoded["text"] == 0


def test_reading_in_order_decodes_each_block_once_ahead_and_keeps_none(view, decoded):
    info = view.opened("/x.fa")
    head = read_through(view, info, 0, 3 << 20)
    [text] = view.ahead.texts
    assert [block.extent.start >> 22 for block in text.blocks] == [0, 1]
    assert head + read_through(view, info, 3 << 20, len(TEXT) + STEP) == TEXT
    assert decoded == {"text": BLOCKS, "decode_window": WINDOWS}
    assert len(text.blocks) == 1 and store_of(view).cache.size < 3 << 20


@pytest.mark.parametrize("share_a_handle", [False, True])
def test_readers_far_apart_decode_each_window_about_once(view, decoded, share_a_handle):
    infos = [view.opened("/x.fa")] * 3 if share_a_handle else [view.opened("/x.fa") for _ in "abc"]
    parts = [(info, n << 23, n + 1 << 23) for n, info in enumerate(infos)]
    with ThreadPoolExecutor(3) as pool:
        assert b"".join(pool.map(lambda part: read_through(view, *part), parts)) == TEXT
    assert decoded["text"] <= BLOCKS + 4 and decoded["decode_window"] <= WINDOWS + 2


def test_blocks_stay_within_their_room_and_idle_ones_give_it_up(view, monkeypatch):
    monkeypatch.setattr(read_ahead, "_ROOM", 9 << 20)
    monkeypatch.setattr(read_ahead, "_IDLE_SECONDS", 1e9)
    infos = [view.opened("/x.fa") for _ in range(5)]

    def held_after_reading(number):
        start, stop = number << 22, (number << 22) + 3 * STEP
        assert read_through(view, infos[number], start, stop) == TEXT[start:stop]
        return sorted(block.extent.start >> 22 for t in view.ahead.texts for block in t.blocks)

    assert [held_after_reading(number) for number in range(4)] == [[0], *[[0, 1]] * 3]
    monkeypatch.setattr(read_ahead, "_IDLE_SECONDS", -1)
    assert held_after_reading(4) == [4]


def test_bgzf_is_read_ahead_too(view, decoded, calls):
    calls.count(dnacodecs.Archive, "read")
    text = view._view.entry("/x.fa")
    read = (gzipped := Gzipped(text.archives, text.source)).open()
    starts = range(0, gzipped.size(), STEP)
    assert gzip.decompress(b"".join(read(at, at + STEP) for at in starts)) == TEXT
    assert calls["text"] == BLOCKS and calls["read"] <= 1


def test_damage_ahead_fails_only_the_reads_that_reach_it(view, tmp_path, archive):
    damaged = bytearray(archive)
    damaged[len(archive) // 2] ^= 1
    (tmp_path / "x.fa.dnz").write_bytes(damaged)
    info = view.opened("/x.fa")
    assert read_through(view, info, 0, 8 << 20) == TEXT[: 8 << 20] and not view.said
    assert fails(errno.EIO, read_through, view, info, 8 << 20, 16 << 20)
    assert "damaged" in view.said[0][1]
    assert read_through(view, info, 16 << 20, 24 << 20) == TEXT[16 << 20 :]


def test_a_genomes_cache_holds_its_bases_only_while_it_is_open(view, monkeypatch):
    monkeypatch.setattr(archives, "_MOST_CACHE", 1 << 20)
    monkeypatch.setattr(archives, "_LEAST_CACHE", 1 << 20)
    first, second = view.opened("/x.fa"), view.opened("/x.fa")
    view.release(None, first)
    assert len(TEXT) / 3 < store_of(view).cache.limit < len(TEXT) / 2
    view.release(None, second)
    assert store_of(view).cache.limit == 1 << 20


def packed(folder, count):
    """Some have odd headers, and some cannot be indexed."""
    odd = [b">a\tb\r\nAcg\r\nN\r\n>e\n>a\nT", b"> a\nAC\n>\xff\xc2\xa0b c\nA\n", b">a\nA\nCC\n"]
    (folder / "in").mkdir(parents=True)
    texts = [*odd, fasta([dna(300_000), dna(9)]), *(fasta([dna(n, n)]) for n in range(4, count))]
    for number, text in enumerate(texts):
        (folder / "in" / f"s{number}.fa").write_bytes(text)
    dnacodecs.pack(folder / "in", folder / "all.dnz", level=1)


def test_indexes_have_their_true_sizes(tmp_path):
    packed(tmp_path, 6)
    view = View(tmp_path / "all.dnz", str(tmp_path / "in"))
    names = [f"s{number}{end}" for number in (0, 1, 3, 4, 5) for end in (".fa.fai", ".dict")]
    sizes = {name: view.getattr(f"/{name}")["st_size"] for name in names}
    assert sizes == {name: len(view.cat(f"/{name}")) for name in sizes}
    for stem in ("s0", "s3"):
        assert view.cat(f"/{stem}.dict").decode() == pysam.dict(str(tmp_path / "in" / f"{stem}.fa"))


def test_a_long_listing_opens_no_file_and_asks_the_store_little(tmp_path, calls):
    packed(tmp_path, 100)
    view = View(tmp_path)
    for owner, name in [(Lent, "__init__"), (os, "stat"), (os, "lstat")]:
        calls.count(owner, name)
    assert view.getattr("/all/s7.fa") and calls["__init__"] == 0
    names = view.ls("/all")
    assert calls["stat"] + calls["lstat"] < 20
    for name in names:
        view.getattr(f"/all/{name}")
    assert calls["__init__"] == 0 and calls["stat"] + calls["lstat"] < 20 + 2 * len(names)


@pytest.fixture
def mounted(tmp_path):
    """A view in a process that notes each `getattr` in a file, and may act before an `open`."""
    require_fuse()
    program = f"""
import os
from {server.__name__} import Mount, serve
from {Operations.__module__} import Operations
from {Layout.__module__} import Layout
log, getattr_, open_ = open("asked", "a", 1), Operations.getattr, Operations.open
def replace_and_open(*given):
    if os.path.exists("next"):
        os.replace("next", "store/x.fa.dnz")
    return open_(*given)
Operations.getattr = lambda *given: print(given[1], file=log) or getattr_(*given)
Operations.open = replace_and_open
layout = Layout(os.path.abspath("store"))
serve(Mount(os.path.abspath("view"), {{"": layout}}), print, lambda _: print(flush=True))
"""
    for name in ("store", "view"):
        (tmp_path / name).mkdir()
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield tmp_path / "view"
        process.terminate()


@pytest.mark.skipif(sys.platform != "linux", reason="FUSE differs elsewhere")
def test_ls_asks_about_once_for_each_entry(mounted, tmp_path):
    packed(tmp_path / "store", 50)
    lines = subprocess.check_output(["ls", "-l"], cwd=mounted / "all").splitlines()
    assert len(lines) > 50 and (tmp_path / "asked").read_text().count("/all/") < 1.7 * len(lines)


def test_a_size_is_never_that_of_a_replaced_archive(mounted, tmp_path):
    texts = [twins.genome(lengths=[("a", 5000 * n)]) for n in (2, 1, 3)]
    stored = [dnacodecs.compress(text, 1) for text in texts]
    for number in [0, 1, 2] * 5:
        (tmp_path / "new").write_bytes(stored[number])
        os.replace(tmp_path / "new", tmp_path / "store" / "x.fa.dnz")
        assert (mounted / "x.fa").stat().st_size == len(texts[number])
    for number in [1, 0, 2] * 5:  # Between the kernel's lookup and its open.
        (tmp_path / "next").write_bytes(stored[number])
        with open(mounted / "x.fa", "rb", buffering=0) as file:
            assert os.fstat(file.fileno()).st_size == len(texts[number])
            assert file.read(1 << 20) == texts[number]
