"""`dnz mount`, through the kernel."""

import errno
import mmap
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pysam
import pytest

import dnacodecs
from dnacodecs_integrations.mount import server
from integrations.mounts import require_fuse, wait_until
from integrations.twins import damage
from samples import dna, fasta

TEXT, OTHER = fasta([dna(1_500_000), dna(70)]), fasta([dna(2_000_000)], 70)


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    Path("store").mkdir()
    for name, text in [("x.fa", TEXT), ("y.fa", OTHER)]:
        Path(f"store/{name}.dnz").write_bytes(dnacodecs.compress(text, 1))
    yield Path("store")
    if os.path.ismount(tmp_path / "view"):
        server.unmount(str(tmp_path / "view"), lazily=True)


@pytest.fixture
def view(store, dnz):
    require_fuse()
    assert dnz("mount", "store", "view") == (0, b"", "")
    return Path("view")


def test_programs_see_plain_files(view, store, dnz):
    def is_right(seed):
        with open(view / "x.fa", "rb") as file:
            starts = random.Random(seed).choices(range(len(TEXT)), k=20)
            return all(os.pread(file.fileno(), 999, at) == TEXT[at : at + 999] for at in starts)

    with ThreadPoolExecutor(16) as pool:
        assert all(pool.map(is_right, range(16)))
    with open(view / "y.fa") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
        assert mapped[:] == OTHER
        assert dnz("mount", "-u", "view")[0] == 1
    with pysam.FastaFile(str(view / "x.fa")) as genome:
        assert genome.fetch("seq1").encode() == dna(70)
    pysam.faidx(str(view / "y.fa"))
    subprocess.run("mkdir d && cp -p x.fa d/c && touch d/c", shell=True, cwd=view, check=True)
    assert "allow_other" not in next(line for line in mounts() if str(view.absolute()) in line)
    assert dnz("mount", "store", "view")[0] == 1
    assert dnz("mount", "-u", "view") == (0, b"", "") and not os.listdir(view)
    assert sorted(os.listdir(store)) == ["d", "x.fa.dnz", "y.fa.dnz", "y.fa.fai"]
    assert (store / "d" / "c").read_bytes() == TEXT


def mounts():
    return subprocess.check_output(["mount"], text=True).splitlines()


def test_a_replaced_archive_is_never_mixed_and_damage_is_logged(view, store):
    with open(view / "x.fa", "rb", buffering=0) as file:
        head = file.read(1000)
        os.replace(store / "y.fa.dnz", store / "x.fa.dnz")
        assert (view / "x.fa").read_bytes() in (TEXT, OTHER)
        assert head + file.read() == TEXT
    wait_until(lambda: (view / "x.fa").stat().st_size == len(OTHER))
    assert (view / "x.fa").read_bytes() == OTHER
    damage(store / "x.fa.dnz")
    wait_until(lambda: reading_fails(view / "x.fa"))
    assert "view/x.fa: the window at byte 6 is damaged" in Path("dnacodecs/mount.log").read_text()


def reading_fails(path):
    try:
        assert path.read_bytes() == OTHER
    except OSError as error:
        return error.errno == errno.EIO
    return False


@pytest.mark.parametrize("how", ["SIGTERM", "unmount"])
def test_the_foreground_stays_and_ends_cleanly(store, how):
    require_fuse()
    command = [sys.executable, "-m", "dnacodecs", "mount", "--foreground", "store/x.fa.dnz", "view"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_until(Path("view/x.fa").exists)
        finally:
            process.send_signal(signal.SIGTERM) if how == "SIGTERM" else server.unmount("view")
        assert (process.wait(30), process.stderr.read(), os.listdir("view")) == (0, b"", [])


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("missing view", "No such file"),
        ("store store", "cannot be the store"),
        ("store/x.fa.dnz full", "empty folder"),
        ("full/file view", "neither a folder nor"),
        ("-u full", "cannot be unmounted"),
    ],
)
def test_refusals_are_one_line(store, dnz, words, reason):
    require_fuse()
    Path("full").mkdir()
    Path("full/file").touch()
    status, _, said = dnz("mount", *words.split())
    assert (status, said.count("\n")) == (1, 1) and reason in said


def test_unmounting_a_plain_folder_says_so(dnz, monkeypatch):
    refused = subprocess.CompletedProcess([], 1, b"", b"failed to unmount /v: Invalid argument\n")
    monkeypatch.setattr(subprocess, "run", lambda *words, **options: refused)
    assert "nothing is mounted there" in dnz("mount", "-u", ".")[2]


def test_without_fuse_it_says_what_to_do(store, dnz, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("FUSE_LIBRARY_PATH", "missing")
    status, _, said = dnz("mount", "store", "view")
    assert (status, said.count("\n")) == (1, 1) and "install" in said and "dnz run" in said
