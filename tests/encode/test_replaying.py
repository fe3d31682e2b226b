"""A file that goes to a pipe is read again for its earlier windows, and needs no temporary file."""

import gzip
import io
import tempfile

import pytest

import dnacodecs
from dnacodecs.codecs import levels
from dnacodecs.encode import strategy
from rlz.populations import descendant, joined, windows_in
from samples import dna

WINDOW = 1 << 17
OPTIONS = {"window": WINDOW}
FIRST = [dna(WINDOW + 999, seed).replace(b"ACGTAC", b"nnnnnR") for seed in range(4)]
TEXT = joined([FIRST, descendant(FIRST, 1)])
FORMS = {
    "plain": TEXT,
    "with a title": b"Two genomes, made up\n\n" + TEXT,
    "CRLF": TEXT.replace(b"\n", b"\r\n"),
    "UTF-16": TEXT.decode().encode("utf-16"),
}


@pytest.fixture(autouse=True)
def small_windows(monkeypatch):
    for level in (3, 7):
        name, options = levels.LEVELS[level]
        monkeypatch.setitem(levels.LEVELS, level, (name, options | OPTIONS))
    monkeypatch.setattr("dnacodecs.threads.spool._IN_MEMORY", 0)


def piped(source, *arguments, **settings):
    return dnacodecs.compress_file(source, io.BytesIO(), *arguments, **settings).getvalue()


def assert_links_to_plain_windows(blob, text):
    first_linked = next(window for window in windows_in(blob) if window.links)
    assert first_linked.links.scope.back > 0
    assert dnacodecs.decompress(blob) == text


@pytest.mark.parametrize(("level", "threads"), [(3, 1), (3, 5), (7, 2)])
@pytest.mark.parametrize("form", FORMS)
def test_the_archive_is_the_one_that_a_file_gets(tmp_path, monkeypatch, form, level, threads):
    (path := tmp_path / "x.fa").write_bytes(FORMS[form])
    dnacodecs.compress_file(path, tmp_path / "x.dnz", level)
    monkeypatch.delattr(tempfile, "TemporaryFile")
    blob = piped(path, level, threads=threads)
    assert blob == (tmp_path / "x.dnz").read_bytes()
    assert_links_to_plain_windows(blob, FORMS[form])


def test_windows_that_there_is_no_memory_for_are_passed_over(tmp_path, monkeypatch):
    monkeypatch.setattr(strategy, "LEAST_MEMORY", 0)
    (path := tmp_path / "x.fa").write_bytes(TEXT)
    blob = piped(path, memory=2 * WINDOW)
    assert blob == dnacodecs.compress(TEXT, memory=2 * WINDOW) != dnacodecs.compress(TEXT)
    assert_links_to_plain_windows(blob, TEXT)


def test_an_open_file_is_read_again_from_where_it_stood(tmp_path):
    (path := tmp_path / "x.fa").write_bytes(b"skipped" + TEXT)
    with open(path, "rb") as file:
        file.read(7)
        assert piped(file) == dnacodecs.compress(TEXT)


def test_compressed_input_is_not_taken_for_the_text(tmp_path):
    (path := tmp_path / "x.fa.gz").write_bytes(gzip.compress(TEXT, 1))
    assert piped(path) == dnacodecs.compress(TEXT)


@pytest.mark.parametrize("change", [lambda file: file.write(b"CC"), lambda file: file.truncate()])
def test_an_input_that_changes_is_refused(tmp_path, monkeypatch, change):
    (path := tmp_path / "x.fa").write_bytes(TEXT)
    start_linking = strategy.Strategy._start_linking

    def change_first(*arguments):
        with open(path, "r+b") as file:
            file.seek(TEXT.index(b"AA", WINDOW + 99))
            change(file)
        start_linking(*arguments)

    monkeypatch.setattr(strategy.Strategy, "_start_linking", change_first)
    with pytest.raises(dnacodecs.DnzError, match=f"input changed .* bytes {WINDOW}-{2 * WINDOW}"):
        piped(path)
