"""What POSIX asks of a file system, tried on a view through the kernel."""

import contextlib
import ctypes
import errno
import os
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs_integrations.mount import server
from integrations.mounts import require_fuse, wait_until

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="FUSE differs elsewhere")


@pytest.fixture(scope="module")
def mounted(tmp_path_factory):
    require_fuse()
    top = tmp_path_factory.mktemp("posix")
    (top / "store").mkdir()
    command = [sys.executable, "-m", "dnacodecs", "mount", "--log", "log", "store", "view"]
    subprocess.run(command, cwd=top, umask=0o077, check=True)
    yield top
    server.unmount(str(top / "view"), lazily=True)


@pytest.fixture
def store(mounted, tmp_path):
    (folder := mounted / "store" / tmp_path.name).mkdir()
    (folder / "f").write_bytes(b"old" * 100_000)
    (folder / "x.fa.dnz").write_bytes(dnacodecs.compress(b">a\nACGT\n", 1))
    return folder


@pytest.fixture
def view(mounted, store):
    return mounted / "view" / store.name


def python(program, *arguments):
    return subprocess.Popen([sys.executable, "-S", "-c", program, *arguments])


def can_lock(path, call):
    program = f"import fcntl, os, sys; f = open(sys.argv[1], 'r+' if 'lockf' in {call!r} else 'r')"
    return not python(
        f"{program}\ntry: fcntl.{call}\nexcept BlockingIOError: os._exit(1)", path
    ).wait()


@pytest.mark.parametrize("kind", ["flock", "lockf"])
def test_locks_bind_the_store_and_the_view(store, view, kind):
    call = f"{kind}(f, fcntl.LOCK_EX | fcntl.LOCK_NB)"
    for holder, other in [(store, view), (view, view), (view, store)]:
        with open(holder / "f", "r+") as file:
            getattr(fcntl, kind)(file, fcntl.LOCK_EX)
            assert not can_lock(other / "f", call)
        assert can_lock(view / "f", call)


def test_record_locks_have_ranges(store, view):
    with open(view / "f", "r+") as file:
        fcntl.lockf(file, fcntl.LOCK_EX, 20, 0)
        fcntl.lockf(file, fcntl.LOCK_UN, 10, 10)
        tries = [f"lockf(f, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, {at})" for at in (9, 10)]
        assert [can_lock(store / "f", call) for call in tries] == [False, True]


@pytest.mark.parametrize("name", ["x.fa", "x.fa.fai"])
def test_a_text_and_its_index_can_be_locked(view, name):
    with open(view / name) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert not can_lock(view / name, "flock(f, fcntl.LOCK_SH | fcntl.LOCK_NB)")
        assert file.read() and os.fstat(file.fileno()).st_size == file.tell()


def test_those_who_wait_for_a_lock_can_be_killed_and_block_nothing(store, view):
    script = 'exec 3< "$0"; touch "$1"; exec flock 3'
    with open(view / "f") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        marks = [store / f"{number}" for number in range(15)]
        waiters = [subprocess.Popen(["sh", "-c", script, view / "f", mark]) for mark in marks]
        wait_until(lambda: all(map(Path.exists, marks)))
        (view / "f").unlink()
        waiters[0].terminate()
        assert waiters[0].wait(30) < 0 and {waiter.poll() for waiter in waiters[1:]} == {None}
    assert {waiter.wait(30) for waiter in waiters[1:]} == {0}


@pytest.mark.parametrize("journal", ["delete", "wal"])
def test_sqlite_loses_no_update_between_the_store_and_the_view(store, view, journal):
    with contextlib.closing(sqlite3.connect(store / "db")) as base:
        base.executescript(
            f"pragma journal_mode={journal}; create table t(n); insert into t values(0)"
        )
    program = """import sqlite3, sys, time
base = sqlite3.connect(sys.argv[1], timeout=60, isolation_level=None)
for _ in range(20): base.execute('update t set n = n + 1'); time.sleep(0.005)
base.close()"""
    writers = [python(program, folder / "db") for folder in (view, store, view)]
    assert [writer.wait(90) for writer in writers] == [0, 0, 0]
    with contextlib.closing(sqlite3.connect(view / "db", timeout=60)) as base:
        assert base.execute("select n from t").fetchall() == [(60,)]


@pytest.mark.parametrize("where", ["store", "view"])
@pytest.mark.parametrize("how", ["removed", "replaced"])
def test_an_open_file_outlives_its_name(store, view, where, how):
    folder = store if where == "store" else view
    with open(view / "f", "rb+", buffering=0) as file:
        head = file.read(3)
        (folder / "new").write_bytes(b"new")
        os.replace(folder / "new", folder / ("f" if how == "replaced" else "g"))
        if how == "removed":
            os.remove(folder / "f")
        with contextlib.suppress(OSError):
            assert (view / "f").read_bytes() == b"new"
        assert len(os.listdir(store)) == 2 and os.fstat(file.fileno()).st_size == 300_000
        assert head + file.read() == b"old" * 100_000
        file.truncate(6)
        assert os.pread(file.fileno(), 99, 0) == b"oldold"
        os.utime(file.fileno(), (5, 5))
        assert (
            os.fstat(file.fileno()).st_mtime == 5 < min(p.stat().st_mtime for p in store.iterdir())
        )
    assert (view / ("f" if how == "replaced" else "g")).read_bytes() == b"new"


def test_an_open_file_follows_its_folder(view):
    (view / "d").mkdir()
    with open(view / "d" / "a", "w") as file:
        os.rename(view / "d", view / "e")
        (view / "d").mkdir()
        (view / "d" / "a").write_text("other")
        file.write("mine")
    assert [(view / name / "a").read_text() for name in "de"] == ["other", "mine"]


def test_hard_links_are_one_file_and_nothing_else_is(view):
    os.link(view / "f", view / "g")
    assert os.path.samefile(view / "f", view / "g")
    assert len({path.stat().st_ino for path in view.iterdir()}) == len(os.listdir(view)) - 1 == 4


def test_the_callers_umask_counts(store, view):
    subprocess.run("touch a; mkdir b; mkfifo c", shell=True, cwd=view, umask=0o002, check=True)
    assert [(store / name).stat().st_mode & 0o777 for name in "abc"] == [0o664, 0o775, 0o664]


def test_an_exchange_is_refused(store, view):
    (store / "g").write_text("other")
    libc, here, exchange = ctypes.CDLL(None, use_errno=True), -100, 2
    assert libc.renameat2(here, bytes(view / "f"), here, bytes(view / "g"), exchange) == -1
    assert ctypes.get_errno() == errno.EINVAL and (store / "g").read_text() == "other"
