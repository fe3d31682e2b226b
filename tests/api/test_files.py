"""`open`, `compress_file` and `decompress_file`."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys

import pytest

import dnacodecs
from dnacodecs.kernels import zstd
from samples import TINY, dna, fasta

TEXT = fasta([dna(3000), dna(500)])
WRAPPERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": zstd.library().compress,
}


class Pipe:
    """Reads a few bytes at a time, and can do nothing else."""

    def __init__(self, data):
        self.file = io.BytesIO(data)

    def read(self, size):
        return self.file.read(min(size, 11))


def test_text_mode_and_append(tmp_path):
    path = tmp_path / "a.dnz"
    with dnacodecs.open(path, "wt", encoding="utf-8") as file:
        file.write(">é\nAC\n")
    with dnacodecs.open(path, "at", level=1) as file:
        print(">b\nGT", file=file)
    with dnacodecs.open(path, "rt", encoding="utf-8") as file:
        assert list(file) == [">é\n", "AC\n", ">b\n", "GT\n"]
    assert dnacodecs.Archive(path).names == ["é", "b"]
    with pytest.raises(FileExistsError):
        dnacodecs.open(path, "xb")
    assert os.listdir(tmp_path) == ["a.dnz"]


def test_seeking_matches_a_plain_file():
    stored = io.BytesIO(b"before" + dnacodecs.compress(TEXT, options=TINY))
    stored.seek(6)
    plain, file = io.BytesIO(TEXT), dnacodecs.open(stored)
    assert file.read(10) == plain.read(10)
    for move in [(2000, 0), (-1500, 1), (-5, 2), (99_999, 0), (0, 0)]:
        assert file.seek(*move) == plain.seek(*move)
        assert (file.readline(), file.read(700), file.tell()) == (
            plain.readline(),
            plain.read(700),
            plain.tell(),
        )
    file.close()
    assert not stored.closed


def test_a_pipe_reads_but_does_not_seek():
    blob = dnacodecs.compress(TEXT, options=TINY)
    with dnacodecs.open(Pipe(blob)) as file:
        assert (file.seekable(), file.read()) == (False, TEXT)
    with pytest.raises(dnacodecs.OptionError, match="seekable"):
        dnacodecs.Archive(Pipe(blob))


def test_a_failed_read_never_looks_like_the_end():
    with dnacodecs.open(io.BytesIO(dnacodecs.compress(TEXT)[:-1])) as file:
        for _ in range(2):
            with pytest.raises(dnacodecs.CorruptError, match="cut short"):
                file.read()


@pytest.mark.parametrize("mode", ["wb", "wt", "ab"])
def test_an_exception_leaves_the_path_as_it_was(tmp_path, mode):
    path = tmp_path / "a.dnz"
    path.write_bytes(before := dnacodecs.compress(TEXT))
    with pytest.raises(ZeroDivisionError), dnacodecs.open(path, mode) as file:
        file.write(">a\n" if "t" in mode else b">a\n")
        raise ZeroDivisionError
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["a.dnz"])


@pytest.mark.parametrize(("ending", "is_kept"), [("", True), ("1 / 0", False)])
def test_a_file_left_open_is_completed_unless_the_program_crashes(tmp_path, ending, is_kept):
    code = f"import dnacodecs; f = dnacodecs.open('a.dnz', 'wt'); f.write('>a\\nAC'); {ending}"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)
    assert [dnacodecs.decompress(p.read_bytes()) for p in tmp_path.iterdir()] == [
        b">a\nAC"
    ] * is_kept


def test_names_mode_and_time(tmp_path):
    source = tmp_path / "x.fa"
    source.write_bytes(TEXT)
    source.chmod(0o640)
    os.utime(source, (10**9, 10**9))
    archive = dnacodecs.compress_file(source)
    assert archive == f"{source}.dnz"
    with pytest.raises(dnacodecs.OutputExistsError):
        dnacodecs.decompress_file(archive)
    source.unlink()
    assert dnacodecs.decompress_file(archive) == str(source)
    assert (source.read_bytes(), source.stat().st_mode & 0o777, source.stat().st_mtime) == (
        TEXT,
        0o640,
        10**9,
    )


@pytest.mark.parametrize("suffix", WRAPPERS)
def test_compressed_input(tmp_path, suffix):
    first, second = WRAPPERS[suffix](TEXT[:1000]), WRAPPERS[suffix](TEXT[1000:])
    source, archive = tmp_path / f"x.fa.{suffix}", tmp_path / "x.fa.dnz"
    for damaged in (first + second[:-3], first + b"?" + second[1:]):
        source.write_bytes(damaged)
        with pytest.raises(dnacodecs.CorruptError, match=r"input is (cut short|damaged)"):
            dnacodecs.compress_file(source)
        assert list(tmp_path.iterdir()) == [source]
    source.write_bytes(first + second)
    dnacodecs.compress_file(source)
    assert dnacodecs.decompress(archive.read_bytes()) == TEXT
    for raw, content in ((False, TEXT), (True, first + second)):
        stored = dnacodecs.compress_file(Pipe(first + second), io.BytesIO(), raw=raw)
        assert dnacodecs.decompress(stored.getvalue()) == content


def test_progress_adds_up_to_the_text():
    sizes, blob = [], io.BytesIO()
    dnacodecs.compress_file(io.BytesIO(TEXT), blob, options=TINY, progress=sizes.append)
    assert len(sizes) > 5
    dnacodecs.decompress_file(io.BytesIO(blob.getvalue()), io.BytesIO(), progress=sizes.append)
    assert sum(sizes) == 2 * len(TEXT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dnacodecs.compress(b"", 10), "level"),
        (lambda: dnacodecs.compress(b"", codec="none"), "no codec 'none'.*repeat"),
        (lambda: dnacodecs.compress(b"", options={"speed": 1}), "no option 'speed'.*effort"),
        (lambda: dnacodecs.compress(b"", options={"window": 1.5}), "window must be an integer"),
        (lambda: dnacodecs.compress(b"", threads=-1), "threads"),
        (lambda: dnacodecs.open(io.BytesIO(), "r+"), "mode"),
        (lambda: dnacodecs.compress_file(io.StringIO("a"), io.BytesIO()), "text mode"),
        (lambda: dnacodecs.compress_file(io.BytesIO()), "give the output"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(dnacodecs.OptionError, match=message):
        call()
