"""The file system's operations, called as FUSE would call them. These run without FUSE."""

import errno
import functools
import os
import stat
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pysam
import pytest

import dnacodecs
from dnacodecs_integrations.mount import storage
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.command import layout_for
from dnacodecs_integrations.mount.operations import Operations
from dnacodecs_integrations.mount.read_ahead import ReadAhead
from dnacodecs_integrations.mount.storage import Storage
from dnacodecs_integrations.mount.tree import Tree
from integrations import twins
from samples import fastq

pytestmark = pytest.mark.skipif(os.name != "posix", reason="FUSE is for POSIX systems")
TEXT, OTHER = twins.genome(lengths=[("a", 90_000), ("b", 10)]), twins.genome(1, [("c", 120_000)])


class View(Operations):
    def __init__(self, store, point="/view"):
        self.ahead, self.said = ReadAhead(2), []
        archives = ArchiveCache(Storage(), {"threads": 1}, self.ahead)
        tree = Tree(layout_for(str(store), archives), archives, point, point)
        super().__init__({"": tree}, lambda *report: self.said.append(report))

    def opened(self, path, flags=os.O_RDONLY):
        self.open(path, info := SimpleNamespace(flags=flags))
        return info

    def cat(self, path):
        size, info = self.getattr(path)["st_size"], self.opened(path)
        try:
            text = b"".join(self.read(path, 5000, at, info) for at in range(0, size + 5000, 5000))
        finally:
            self.release(path, info)
        assert len(text) == size
        return text

    def put(self, path, data):
        self.create(path, 0o644, info := SimpleNamespace(flags=os.O_WRONLY))
        self.write(path, data, 0, info)
        self.release(path, info)

    def ls(self, path="/"):
        return [name for name, _, _ in self.readdir(None, self.opendir(path))[2:]]


def fails(code, call, *arguments):
    with pytest.raises(OSError) as caught:
        call(*arguments)
    return caught.value.errno == code


def archived(folder, text, name):
    (folder / f"{name}.dnz").write_bytes(dnacodecs.compress(text, 1, options={"window": 20_000}))
    return folder / f"{name}.dnz"


@pytest.fixture
def store(tmp_path):
    folder = tmp_path / "store"
    (folder / "sub dir").mkdir(parents=True)
    archived(folder, TEXT, "x.fa")
    archived(folder / "sub dir", fastq([b"ACGT"]), "r.fq")
    (folder / "notes.txt").write_text("notes")
    return folder


def test_what_a_folder_shows(store, tmp_path):
    archived(store, b">a\nA\nCC\n", "ragged.fa")
    view, plain = View(store, str(tmp_path)), twins.store(tmp_path, TEXT)[0]
    assert view.ls() == ["notes.txt", "ragged.fa", "sub dir", "x.dict", "x.fa", "x.fa.fai"]
    assert (view.cat("/x.fa"), view.cat("/notes.txt")) == (TEXT, b"notes")
    pysam.faidx(plain)
    assert view.cat("/x.fa.fai") == Path(f"{plain}.fai").read_bytes()
    assert view.cat("/x.dict").decode() == pysam.dict(plain)
    assert view.ls("/sub dir") == ["r.fq"]
    assert view.cat("/sub dir/r.fq.fai").startswith(b"read.0\t4\t")
    for absent in ("/ragged.fa.fai", "/sub dir/r.dict", "/x.fa/y", "/y.fa"):
        assert fails(errno.ENOENT, view.getattr, absent)


@pytest.mark.parametrize("text", [b">a\tb\r\nAcg\r\nN\r\n>e\n>a\nT", b">a\xc2\xa0b\nACGT\n>c\nA\n"])
def test_the_dictionary_of_odd_text_is_that_of_samtools(store, tmp_path, text):
    archived(store, text, "x.fa")
    expected = pysam.dict(twins.store(tmp_path, text)[0])
    assert View(store, str(tmp_path)).cat("/x.dict").decode() == expected


def test_archives_are_read_only_and_new_files_land_in_the_store(store):
    (store / "x.fa").write_text("hidden")
    view, before = View(store), (store / "x.fa.dnz").read_bytes()
    for path in ("/x.fa", "/x.fa.dnz"):
        assert fails(errno.EROFS, view.opened, path, os.O_WRONLY)
        assert fails(errno.EROFS, view.truncate, path, 0)
        assert fails(errno.EROFS, view.unlink, path)
        assert fails(errno.EROFS, view.rename, "/notes.txt", path)
        assert fails(errno.EROFS, view.rename, path, "/y")
    assert ((store / "x.fa.dnz").read_bytes(), (store / "x.fa").read_text()) == (before, "hidden")
    view.mkdir("/index", 0o755)
    view.put("/index/t", b"new")
    view.rename("/index/t", "/x.fa.bwt")
    view.rmdir("/index")
    view.utimens("/x.fa.bwt", (5 * 10**9, 7 * 10**9))
    assert ((store / "x.fa.bwt").read_bytes(), (store / "x.fa.bwt").stat().st_mtime) == (b"new", 7)


def test_a_real_index_takes_the_place_of_ours(store):
    view = View(store)
    ours, info = view.cat("/x.fa.fai"), view.opened("/x.fa.fai", os.O_WRONLY)
    view.write("/x.fa.fai", b"more", len(ours), info)
    view.release("/x.fa.fai", info)
    assert view.cat("/x.fa.fai") == (store / "x.fa.fai").read_bytes() == ours + b"more"
    assert View(store).cat("/x.fa.fai") == ours
    view.unlink("/x.fa.fai")
    view.unlink("/x.dict")
    assert view.ls() == ["notes.txt", "sub dir", "x.fa"] and not (store / "x.fa.fai").exists()
    assert fails(errno.ENOENT, view.getattr, "/x.dict")


def test_an_index_that_may_be_of_other_text_is_hidden(store):
    def shown():
        return {"x.fa.bwt", "x.fa.1.bt2", "x.fa.log"} & set(View(store).ls())

    for name in ("x.fa.bwt", "x.fa.1.bt2", "x.fa.log", "x.dict"):
        (store / name).write_text("real")
    (store / "x.fa").write_bytes(TEXT)
    assert len(shown()) == 3 and View(store).cat("/x.dict") == b"real"
    (store / "x.fa").write_bytes(TEXT.swapcase())
    assert shown() == {"x.fa.log"} and View(store).cat("/x.dict").startswith(b"@HD")
    (store / "x.fa").unlink()
    os.utime(store / "x.fa.bwt", (1, 1))
    assert shown() == {"x.fa.1.bt2", "x.fa.log"}
    view = View(store)
    assert fails(errno.ENOENT, view.getattr, "/x.fa.bwt") and "older" in view.said[0][1]
    view.put("/x.fa.bwt", b"n")
    assert View(store).cat("/x.fa.bwt") == b"n"


@pytest.mark.parametrize("held", ["/x.fa", "/x.fa.fai", "/x.dict"])
def test_a_text_and_its_indexes_are_of_one_version(store, tmp_path, held):
    view = View(store)
    before, info = [view.cat(path) for path in ("/x.fa", "/x.fa.fai", "/x.dict")], view.opened(held)
    os.replace(archived(tmp_path, OTHER, "y"), store / "x.fa.dnz")
    (store / "x.fa.bwt").write_text("of the new text")
    assert [view.cat(path) for path in ("/x.fa", "/x.fa.fai", "/x.dict")] == before
    assert "x.fa.bwt" not in view.ls()
    view.release(None, info)
    assert view.cat("/x.fa") == OTHER and "x.fa.bwt" in view.ls()


def test_links_lead_where_they_should(store, tmp_path):
    (store / "inside").symlink_to("x.fa")
    (store / "outside").symlink_to("../file")
    (store / "y.fa.dnz").symlink_to(archived(tmp_path, OTHER, "z"))
    (store / "view").mkdir()
    view = View(store, str(store / "view"))
    assert (view.readlink("/inside"), view.readlink("/outside")) == ("x.fa", f"{store}/../file")
    assert view.cat("/y.fa") == OTHER and "view" not in view.ls()


def test_one_archive_comes_with_the_files_named_after_it(store):
    view = View(store / "x.fa.dnz")
    view.put("/x.fa.bwt", b"new")
    assert view.ls() == ["x.dict", "x.fa", "x.fa.bwt", "x.fa.fai"]
    assert (view.cat("/x.fa"), (store / "x.fa.bwt").read_bytes()) == (TEXT, b"new")
    assert fails(errno.EROFS, view.put, "/notes.txt", b"unseen")


@pytest.fixture
def collection(store, tmp_path):
    (tmp_path / "in" / "deep").mkdir(parents=True)
    (tmp_path / "in" / "a.fa").write_bytes(TEXT)
    (tmp_path / "in" / "deep" / "b.fa").write_bytes(OTHER)
    dnacodecs.pack(tmp_path / "in", store / "all.dnz")
    return store / "all.dnz"


def test_a_collection_is_a_folder_whose_new_files_go_beside_it(collection, store):
    view = View(store)
    assert "all" in view.ls() and stat.S_ISDIR(view.getattr("/all/deep")["st_mode"])
    assert view.ls("/all") == ["a.fa", "deep"]
    assert (view.cat("/all/a.fa"), view.cat("/all/deep/b.fa")) == (TEXT, OTHER)
    assert view.cat("/all/deep/b.fa.fai") == b"c\t120000\t8\t60\t61\n"
    assert fails(errno.ENOENT, view.getattr, "/all/b.fa")
    assert fails(errno.EROFS, view.unlink, "/all/a.fa")
    view.put("/all/deep/b.fa.bwt", b"new")
    assert (store / "all" / "deep" / "b.fa.bwt").read_bytes() == b"new"
    expected = ["b.dict", "b.fa", "b.fa.bwt", "b.fa.fai"]
    assert view.ls("/all/deep") == View(collection).ls("/deep") == ["b.fa", "b.fa.bwt"]
    assert View(collection / "deep" / "b.fa").ls() == expected
    assert View(collection).cat("/a.fa") == TEXT
    assert fails(errno.ENOENT, View, collection / "missing.fa")


def test_a_remote_collection(collection, url):
    assert View(url).cat("/all/deep/b.fa") == OTHER
    assert View(url).ls("/all/deep") == ["b.fa"]
    assert View(url.rstrip("/") + "/all.dnz").cat("/a.fa") == TEXT
    assert View(url.rstrip("/") + "/all.dnz/deep/b.fa").cat("/b.fa") == OTHER


def test_damage_is_eio_with_a_reason(store):
    twins.damage(store / "x.fa.dnz")
    (store / "junk.fa.dnz").write_text("junk")
    view = View(store)
    assert "junk.fa" in view.ls()
    assert fails(errno.EIO, view.cat, "/x.fa") and fails(errno.EIO, view.getattr, "/junk.fa")
    assert [path for path, _ in view.said] == ["/x.fa", "/junk.fa"] and "damaged" in view.said[0][1]


def test_a_path_shows_one_version_while_it_is_open(store, tmp_path):
    view = View(store)
    info = view.opened("/x.fa")
    os.replace(archived(tmp_path, OTHER, "y"), store / "x.fa.dnz")
    assert view.read("/x.fa", 1 << 20, 0, info) == view.cat("/x.fa") == TEXT
    view.release("/x.fa", info)
    assert not view.opened("/x.fa").keep_cache
    assert view.cat("/x.fa") == OTHER and view.cat("/x.fa.fai").startswith(b"c\t120000\t")


def test_an_archive_that_is_overwritten_in_place_gives_its_old_text_or_eio(store):
    view = View(store)
    info = view.opened("/x.fa")
    assert view.read("/x.fa", 100, 0, info) == TEXT[:100]
    archived(store, OTHER, "x.fa")
    assert fails(errno.EIO, view.read, "/x.fa", 100, 70_000, info)


class _Files(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def do_GET(self):
        if "Range" not in self.headers:
            return super().do_GET()
        data = Path(self.translate_path(self.path)).read_bytes()
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        start = int(first) if first else max(len(data) - int(last), 0)
        part = data[start : int(last) + 1 if first and last else None]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {start}-{start + len(part) - 1}/{len(data)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        return self.wfile.write(part)


@pytest.fixture(params=["file", "http"])
def url(request, store):
    pytest.importorskip("aiohttp")
    if request.param == "file":
        yield f"file://{store}"
        return
    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(_Files, directory=store)) as web:
        threading.Thread(target=web.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{web.server_port}/"
        web.shutdown()


def test_a_url_is_a_read_only_store(url):
    view = View(url)
    assert view.ls() == ["notes.txt", "sub dir", "x.dict", "x.fa", "x.fa.fai"]
    assert stat.S_ISDIR(view.getattr("/sub dir")["st_mode"]) and view.ls("/sub dir") == ["r.fq"]
    assert (view.cat("/x.fa"), view.cat("/notes.txt")) == (TEXT, b"notes")
    assert view.cat("/sub dir/r.fq") == fastq([b"ACGT"])
    assert fails(errno.EROFS, view.put, "/new", b"") and fails(errno.ENOENT, view.getattr, "/y")
    one = View(url.rstrip("/") + "/x.fa.dnz")
    assert one.ls() == ["x.dict", "x.fa", "x.fa.fai"] and one.cat("/x.fa") == TEXT


def test_a_remote_file_is_read_in_ranges_and_never_mixed(url, store):
    (store / "notes.txt").write_bytes(TEXT)
    view = View(url)
    info = view.opened("/notes.txt")
    assert view.read(None, 50, 1000, info) == TEXT[1000:1050]
    (store / "notes.txt").write_bytes(TEXT.swapcase())
    os.utime(store / "notes.txt", (1, 1))
    assert fails(errno.EIO, view.read, None, 50, 2000, info) and "replaced" in view.said[0][1]


@pytest.mark.parametrize("url", ["http"], indirect=True)
def test_a_remote_file_of_unknown_length_is_not_empty(url, monkeypatch):
    send = _Files.send_header
    monkeypatch.setattr(_Files, "send_header", lambda *h: h[1] == "Content-Length" or send(*h))
    assert fails(errno.EIO, View(url).getattr, "/notes.txt")


@pytest.mark.parametrize("url", ["http"], indirect=True)
def test_a_failing_servers_signature_is_not_reported(url, store, monkeypatch):
    archived(store, TEXT, "my x.fa")
    monkeypatch.setattr(storage, "_REMOTE_SECONDS", -1)
    view = View(f"{url}my x.fa.dnz?sig=SE CRET")
    for method in ("do_GET", "do_HEAD"):
        monkeypatch.setattr(_Files, method, lambda self: self.send_error(500))
    assert fails(errno.EIO, view.getattr, "/my x.fa")
    assert "500" in view.said[0][1] and "CRET" not in view.said[0][1]


def test_a_plain_file_in_a_bucket(monkeypatch):
    """s3fs takes a version where fsspec takes the start."""
    memory = pytest.importorskip("fsspec.implementations.memory").MemoryFileSystem
    read = memory.cat_file
    monkeypatch.setattr(memory, "store", {})
    monkeypatch.setattr(
        memory,
        "cat_file",
        lambda self, path, version_id=None, start=None, end=None: read(self, path, start, end),
    )
    memory().pipe("/bucket/x.txt", TEXT)
    assert View("memory://bucket").cat("/x.txt") == TEXT
