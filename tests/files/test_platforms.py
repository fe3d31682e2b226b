"""Links, owners and locks; and macOS and Windows, as stubs of the calls in which they differ."""

import errno
import os
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs.files import local, system
from faults.processes import DNZ, PATIENCE
from samples import dna, fasta

fcntl = pytest.importorskip("fcntl")

TEXT = fasta([dna(3000)])


@pytest.fixture(autouse=True)
def _files(dnz):
    Path("x.fa").write_bytes(TEXT)


def content(path):
    return dnacodecs.decompress(Path(path).read_bytes())


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize("target", ["kept", "missing", "folder", "out", "pipe"])
@pytest.mark.parametrize("words", ["x.fa -o out", "-d out.dnz --rm", "x.fa -o file://{}/out"])
def test_force_replaces_a_link_and_never_its_target(dnz, target, words):
    Path("kept").write_text("kept")
    Path("out.dnz").write_bytes(dnacodecs.compress(TEXT))
    os.mkdir("folder")
    os.mkfifo("pipe")
    os.symlink(target, "out")
    assert dnz("-f", *words.format(os.getcwd()).split()) == (0, b"", "")
    assert not os.path.islink("out") and dnz("-dcf", "out")[1] == TEXT
    assert Path("kept").read_text() == "kept" and not os.path.lexists("missing")


def test_without_force_a_link_stays_and_open_writes_through_it(dnz):
    os.symlink("target", "x.fa.dnz")
    assert "already exists" in dnz("x.fa")[2]
    with dnacodecs.open("x.fa.dnz", "wb") as file:
        file.write(TEXT)
    assert os.path.islink("x.fa.dnz") and content("target") == TEXT


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")
def test_the_systems_links_name_devices():
    assert not any(map(local._is_users_link, ["/dev/stdout", "/dev/stderr", "/dev/fd/1"]))
    with open("out", "wb") as out:
        subprocess.run([*DNZ, "-fo", "/proc/self/fd/1", "x.fa"], stdout=out, check=True)
    assert content("out") == TEXT


def test_the_owner_is_asked_for_and_a_refusal_is_harmless(dnz, monkeypatch):
    asked, status = [], os.stat("x.fa")
    monkeypatch.setattr(os, "chown", lambda _, *ids: asked.append(ids) or failing(errno.EPERM)())
    assert dnz("x.fa")[0] == 0 and asked == [(-1, status.st_gid), (status.st_uid, -1)]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_root_keeps_the_owner(dnz):
    os.chown("x.fa", 1234, 5678)
    os.chmod("x.fa", 0o440)
    for words, output in (["x.fa"], "x.fa.dnz"), (["-d", "x.fa.dnz"], "x.fa"):
        assert dnz("--rm", *words)[0] == 0
        status = os.stat(output)
        assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o440)


@pytest.fixture(params=["refused", "missing"])
def _no_flock(request, monkeypatch):
    if request.param == "missing":
        monkeypatch.setitem(sys.modules, "fcntl", None)
    else:
        monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))


@pytest.mark.usefixtures("_no_flock")
@pytest.mark.parametrize("has_links", [True, False])
def test_appends_take_turns_without_flock(monkeypatch, has_links):
    monkeypatch.setattr(local, "_COPY_SIZE", 4)
    if not has_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    texts, barrier = [b">%d" % number + TEXT[1:] for number in range(4)], threading.Barrier(4)

    def append_together(text):
        with dnacodecs.open("all.dnz", "ab", 1) as file:
            file.write(text)
            barrier.wait(PATIENCE)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append_together, texts))
    assert [b">" + record for record in sorted(content("all.dnz").split(b">")[1:])] == texts
    assert sorted(os.listdir()) == ["all.dnz", "x.fa"]


@pytest.mark.usefixtures("_no_flock")
def test_a_lock_file_that_stays_is_named(monkeypatch):
    monkeypatch.setattr(system, "_PATIENCE", 0)
    dnacodecs.compress_file("x.fa", "all.dnz")
    file = dnacodecs.open("all.dnz", "ab")
    Path(".all.dnz.lock").touch()
    with pytest.raises(OSError, match=r"delete .*\.all\.dnz\.lock"):
        file.close()
    assert content("all.dnz") == TEXT and len(os.listdir()) == 3


@pytest.mark.parametrize("error", [None, errno.ENOTSUP, errno.EIO])
def test_rm_flushes_the_drive_on_macos(dnz, monkeypatch, error):
    calls = []

    def note(name, descriptor):
        calls.append((name, stat.S_ISDIR(os.fstat(descriptor).st_mode), os.path.exists("x.fa")))
        if error and name == "full":
            failing(error)()

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: note(command, descriptor))
    monkeypatch.setattr(os, "fsync", lambda descriptor: note("plain", descriptor))
    assert dnz("--rm", "x.fa")[0] == os.path.exists("x.fa") == (error == errno.EIO)
    names = ["full", "plain"] if error else ["full"]
    expected = [(name, is_folder, True) for is_folder in (False, True) for name in names]
    assert calls == (expected[:1] if error == errno.EIO else expected)


def test_read_only_files_on_windows(dnz, monkeypatch):
    def guarded(real):
        def call(*paths):
            if os.path.exists(paths[-1]) and not os.stat(paths[-1]).st_mode & stat.S_IWUSR:
                failing(errno.EACCES)()
            real(*paths)

        return call

    for name in ("unlink", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    os.chmod("x.fa", 0o444)
    assert dnz("x.fa") == dnz("-f", "--rm", "x.fa") == dnz("-d", "--rm", "x.fa.dnz") == (0, b"", "")
    assert (os.listdir(), Path("x.fa").read_bytes()) == (["x.fa"], TEXT)
    assert stat.S_IMODE(os.stat("x.fa").st_mode) == 0o444


def test_a_file_that_cannot_be_removed_keeps_its_mode(monkeypatch):
    os.chmod("x.fa", 0o444)
    monkeypatch.setattr(os, "unlink", failing(errno.EACCES))
    with pytest.raises(PermissionError):
        system.remove("x.fa")
    assert stat.S_IMODE(os.stat("x.fa").st_mode) == 0o444
