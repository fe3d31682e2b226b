"""Many threads share the reading and the parsing of one file."""

import io
import os
import threading

import pytest

import dnacodecs
from dnacodecs.files import spreading
from dnacodecs.text import cutting, splitting
from samples import dna, fasta

TEXT = fasta([dna(200_000), dna(77)])


@pytest.mark.parametrize("most", [10**9, 777])
def test_shared_reads_give_the_same_archive(tmp_path, monkeypatch, most):
    def read_some(descriptor, buffers, offset):
        offsets.append(offset)
        return preadv(descriptor, [buffers[0][:most]], offset)

    offsets, preadv = [], os.preadv
    monkeypatch.setattr(os, "preadv", read_some)
    monkeypatch.setattr(spreading, "_SMALLEST_SHARE", 1000)
    (tmp_path / "x.fa").write_bytes(b"skipped" + TEXT)
    with open(tmp_path / "x.fa", "rb", buffering=0) as file:
        file.seek(7)
        archive = dnacodecs.compress_file(file, io.BytesIO(), 1, threads=8)
        assert file.tell() == 7 + len(TEXT)
    assert offsets and archive.getvalue() == dnacodecs.compress(TEXT, 1, threads=1)


def test_every_thread_parses_at_once(monkeypatch):
    def parse_together(piece):
        if not has_met.is_set():
            together.wait(60)
        return parse(piece)

    has_met, parse = threading.Event(), splitting.parse
    together = threading.Barrier(24, has_met.set)
    monkeypatch.setattr(splitting, "parse", parse_together)
    monkeypatch.setattr(cutting, "_USUAL_BLOCK", 4000)
    assert dnacodecs.decompress(dnacodecs.compress(TEXT, 1, threads=24)) == TEXT
    assert has_met.is_set()
