"""Whatever stops a write, the input and any earlier output survive, and no partial file stands."""

import contextlib
import errno
import gzip
import io
import os
import random
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import pytest

import dnacodecs
from dnacodecs import CorruptError, OutputExistsError
from dnacodecs.container.indexed import check_appendable
from dnacodecs.decode import sequential
from dnacodecs.decode import windows as decoded
from dnacodecs.encode import windows
from dnacodecs.files import local
from dnacodecs.formats.sniff import SAMPLE
from faults import inputs
from faults.forging import flipped
from faults.processes import DNZ, PATIENCE, environment, wait_until

resource = pytest.importorskip("resource", reason="these faults need POSIX")

TEXT = b">s\n" + inputs.wrapped(inputs.letters(random.Random(7), 200_000), 60, b"\n")
#: A writer starts work only once it has seen its sample.
LONG_TEXT = TEXT.ljust(2 * SAMPLE, b"A")
EARLIER = b">earlier\nGATTACA\n"
SMALL = {"window": 20_000}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("x.fa").write_bytes(TEXT)
    Path("old.dnz").write_bytes(dnacodecs.compress(EARLIER))
    Path("good.dnz").write_bytes(dnacodecs.compress(TEXT, options=SMALL))


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def content(path):
    return dnacodecs.decompress(Path(path).read_bytes())


@contextlib.contextmanager
def changing_nothing():
    before = files()
    yield
    assert files() == before


@contextlib.contextmanager
def room_for(size):
    """The system refuses to make any file larger, as it does on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def append(path, text):
    with dnacodecs.open(path, "ab") as file:
        file.write(text)


@pytest.mark.parametrize(
    "words",
    [
        "x.fa --rm",
        "x.fa --rm -f -o old.dnz",
        "-d good.dnz --rm",
        "-d good.dnz -f -o x.fa",
        "recover good.dnz",
    ],
)
def test_a_full_disk(dnz, words):
    with changing_nothing(), room_for(30_000):
        status, _, err = dnz(*words.split())
    assert status == 1 and os.strerror(errno.EFBIG) in err and ".part" not in err
    assert len(os.listdir()) == 3


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("words", ["-c x.fa", "-dc old.dnz", "--rm -o /dev/full x.fa"])
def test_a_full_device(words):
    with changing_nothing(), open("/dev/full", "wb") as full:
        done = subprocess.run(
            [*DNZ, *words.split()], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert done.returncode == 1
    assert os.strerror(errno.ENOSPC) in done.stderr and len(done.stderr.splitlines()) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("room", [3, 30_000, 70_000])
def test_a_full_disk_in_an_append(room):
    with changing_nothing(), pytest.raises(OSError), room_for(room):
        append("good.dnz", TEXT)


@pytest.mark.parametrize("path", ["old.dnz", "new.dnz"])
def test_a_failure_to_sync_an_append(path, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(os, "fsync", fail)
    with changing_nothing(), pytest.raises(OSError, match=path):
        append(path, TEXT)


def default_signals():
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("name", "decodes", "output"),
    [
        ("SIGKILL", False, "new.dnz"),
        ("SIGKILL", True, "x.fa"),
        ("SIGTERM", False, "old.dnz"),
        ("SIGHUP", True, "new.fa"),
        ("SIGINT", False, "new.dnz"),
        ("SIGINT", True, "x.fa"),
    ],
)
def test_a_signal_in_the_middle(name, decodes, output):
    before, number = files(), getattr(signal, name)
    words = ["-f", "-T2", "-o", output, *(["-d"] if decodes else ["-O", "window=20000"])]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*DNZ, *words], **pipes, preexec_fn=default_signals) as process:
        process.stdin.write(before["good.dnz"][:-100] if decodes else LONG_TEXT)
        process.stdin.flush()
        wait_until(lambda: any(p.stat().st_size > 999 for p in Path().glob(".*.part")), process)
        process.send_signal(number)
        process.stdin.close()  # In case the signal came just before a blocking read.
        assert process.wait(PATIENCE) == (
            -number if name in ("SIGKILL", "SIGINT") else 128 + number
        )
        assert process.stderr.read() == b""
    if name == "SIGKILL":
        [left] = Path().glob(".*.part")
        left.unlink()
    assert files() == before


KILLED_APPEND = """
import os, signal, dnacodecs
from dnacodecs.files import local

def write_half(self, data):
    self.file.write(data[: len(data) // 2])
    os.kill(os.getpid(), signal.SIGKILL)

with dnacodecs.open("old.dnz", "ab") as file:
    file.write(open("x.fa", "rb").read())
    file._writer.finish()
    local.Output.write = write_half
    file._output.commit()
"""


def test_an_append_that_is_killed_while_it_copies(dnz):
    before = Path("old.dnz").read_bytes()
    done = subprocess.run([sys.executable, "-c", KILLED_APPEND], env=environment())
    assert done.returncode == -signal.SIGKILL
    after = Path("old.dnz").read_bytes()
    assert after.startswith(before) and after != before
    with pytest.raises(CorruptError):
        content("old.dnz")
    with pytest.raises(CorruptError):  # The dead process's lock does not hold it up.
        append("old.dnz", EARLIER)
    assert Path("old.dnz").read_bytes() == after
    assert dnz("recover", "old.dnz")[0] == 1
    assert Path("old.recovered/intact").read_bytes() == EARLIER


@pytest.mark.parametrize(("mode", "path"), [("wb", "old.dnz"), ("ab", "old.dnz"), ("xb", "n.dnz")])
def test_an_exception_in_a_with_block(mode, path):
    with (
        changing_nothing(),
        pytest.raises(KeyboardInterrupt),
        dnacodecs.open(path, mode, options=SMALL) as file,
    ):
        file.write(TEXT)
        raise KeyboardInterrupt


def test_ctrl_c_while_an_append_copies(monkeypatch):
    def write_half(self, data):
        self.file.write(data[: len(data) // 2])
        raise KeyboardInterrupt

    with changing_nothing():
        output = local.open_local("old.dnz", True, append=check_appendable)
        output.write(Path("good.dnz").read_bytes())
        monkeypatch.setattr(local.Output, "write", write_half)
        with pytest.raises(KeyboardInterrupt), output:
            pass


@pytest.mark.parametrize(
    ("mode", "expected"),
    [("xb", EARLIER), ("wb", TEXT), ("ab", EARLIER + TEXT)],
    ids=["x", "w", "a"],
)
def test_two_writers_to_one_name(mode, expected):
    slow, quick = (dnacodecs.open("both.dnz", mode, options=SMALL) for _ in range(2))
    slow.write(TEXT)
    quick.write(EARLIER)
    assert not os.path.exists("both.dnz")
    quick.close()
    with pytest.raises(OutputExistsError) if mode == "xb" else contextlib.nullcontext():
        slow.close()
    assert content("both.dnz") == expected and len(os.listdir()) == 4


def test_appends_at_once_do_not_interleave(monkeypatch):
    monkeypatch.setattr(local, "_COPY_SIZE", 64)
    texts, barrier = [b">%d" % number + TEXT[2:] for number in range(4)], threading.Barrier(4)

    def append_together(text):
        with dnacodecs.open("both.dnz", "ab", 1) as file:
            file.write(text)
            barrier.wait(PATIENCE)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(append_together, texts))
    assert [b">" + record for record in sorted(content("both.dnz").split(b">")[1:])] == texts


@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_output_equal_to_input(dnz, link):
    for source, words in (("x.fa", []), ("good.dnz", ["-d"])):
        output = source + ".alias" if link else "./" + source
        if link:
            link(source, output)
        with changing_nothing():
            status, _, err = dnz(*words, "-f", "--rm", "-o", output, source)
        assert status == 1 and "same file" in err


def test_output_redirected_onto_the_input():
    with changing_nothing(), open("x.fa", "ab") as file:
        done = subprocess.run([*DNZ, "-c", "x.fa"], stdout=file, stderr=subprocess.PIPE)
    assert done.returncode == 1 and b"same file" in done.stderr


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("module", "task"),
    [
        (windows, "split"),
        (windows, "encode_bases"),
        (decoded, "decode_bases"),
        (sequential, "_join"),
    ],
)
def test_a_failing_worker(module, task, threads, monkeypatch):
    real, calls, running = getattr(module, task), count(), set(threading.enumerate())

    def fail_once(*arguments):
        if next(calls) == 4:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(module, task, fail_once)
    with changing_nothing(), pytest.raises(MemoryError):
        if module is windows:
            dnacodecs.compress_file("x.fa", "old.dnz", 3, None, SMALL, threads, overwrite=True)
        else:
            dnacodecs.decompress_file("good.dnz", "x.fa", threads, overwrite=True)
    assert set(threading.enumerate()) <= running


def test_a_failed_write_is_not_completed_by_close(monkeypatch):
    with changing_nothing():
        file = dnacodecs.open("old.dnz", "wb", options=SMALL, threads=1)
        with monkeypatch.context() as patch, pytest.raises(TypeError):
            patch.setattr(windows, "split", None)
            file.write(LONG_TEXT)
        with pytest.raises(dnacodecs.DnzError):
            file.close()


def test_a_failing_read_of_the_input_is_not_taken_for_its_end():
    class Failing(io.BytesIO):
        def readinto(self, buffer):
            if self.tell() > 100_000:
                raise OSError(errno.EIO, "bad sector")
            return super().readinto(buffer)

    with changing_nothing(), pytest.raises(OSError, match="bad sector"):
        dnacodecs.compress_file(Failing(TEXT), "new.dnz", options=SMALL)


def damage_output():
    Path("x.fa.dnz").write_bytes(flipped(Path("x.fa.dnz").read_bytes(), 9999))


def change_input_unseen():
    status = os.stat("x.fa")
    Path("x.fa").write_bytes(flipped(TEXT, 9999))
    os.utime("x.fa", ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    "meanwhile",
    [
        damage_output,
        change_input_unseen,
        lambda: Path("x.fa").write_bytes(TEXT + b"A"),
        lambda: os.replace("old.dnz", "x.fa.dnz"),
        lambda: os.unlink("x.fa.dnz"),
    ],
)
def test_rm_keeps_an_input_that_the_output_does_not_stand_for(dnz, meanwhile, monkeypatch):
    compress_file = dnacodecs.compress_file

    def compress_and_meddle(*arguments, **settings):
        compress_file(*arguments, **settings)
        meanwhile()

    monkeypatch.setattr(dnacodecs, "compress_file", compress_and_meddle)
    assert dnz("--rm", "x.fa")[0] == 1 and os.path.exists("x.fa")


def test_two_inputs_with_one_output_name(dnz):
    Path("x.fa.gz").write_bytes(gzip.compress(EARLIER))
    status, _, err = dnz("-f", "--rm", "x.fa", "x.fa.gz")
    assert status == 1 and "skipped" in err
    assert content("x.fa.dnz") == TEXT and os.path.exists("x.fa.gz")
