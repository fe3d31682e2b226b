"""A damaged archive gives an error that says where, or the right bytes."""

import contextlib
import io
import random
import re
import sys
from itertools import count

import numpy as np
import pytest

import dnacodecs
from dnacodecs import Archive, CorruptError, DnzError
from dnacodecs.codecs import registry
from dnacodecs.container import chunks
from dnacodecs.kernels.varint import varint
from dnacodecs_plugins.alignment import rows
from faults import inputs
from faults.forging import chunk_of, flipped, member_of, parts_of, windows_of

SEQUENCE = inputs.letters(random.Random(1), 90) * 2 + b"NNacgt"
FASTA = b">one\n" + inputs.wrapped(SEQUENCE, 60, b"\n") + b">two\nGATTACA\n"
FASTQ = b"@one\n%s\n+\n%s\n@two\nGATTACA\n+\nIIIIFF#\n" % (SEQUENCE, b"FI" * 93)


def cuts_and_flips(blob):
    for at in range(len(blob)):
        yield blob[:at]
        yield flipped(blob, at, at % 8)


@pytest.mark.parametrize(
    ("codec", "text"),
    [*((name, FASTA) for name in registry.installed().names()), ("repeat", FASTQ)],
    ids=lambda value: value if isinstance(value, str) else value[:1].decode(),
)
def test_every_cut_and_a_flipped_bit_in_every_byte(codec, text):
    blob = dnacodecs.compress(text, codec=codec, options={"window": 128})
    assert dnacodecs.decompress(blob) == text and len(windows_of(blob)) == 2
    right = 0
    for damaged in cuts_and_flips(blob):
        with pytest.raises(DnzError, match=r"bytes? \d+|not a \.dnz archive"):
            dnacodecs.decompress(damaged, threads=1)
        with contextlib.suppress(DnzError), Archive(io.BytesIO(damaged), threads=1) as archive:
            assert archive.read(0, 30) == text[:30]
            right += 1
            assert archive.fetch("one", 20, 150).encode() == SEQUENCE[20:150]
            assert archive.fetch("two") == "GATTACA"
    assert right  # Damage to the second window leaves the first readable.


@pytest.mark.parametrize("level", [1, 3])
def test_regions_away_from_a_damaged_page_are_still_read(level):
    rng = random.Random(2)
    unique = inputs.letters(rng, 600_000)
    sequence = unique + unique[100_000:400_000]
    blob = dnacodecs.compress(b">s\n" + sequence, level)
    damaged = flipped(blob, 70_000)
    refused = []
    with Archive(io.BytesIO(damaged)) as archive:
        starts = range(0, len(sequence), 5000)
        for start in starts:
            try:
                found = archive.fetch("s", start, start + 5000)
            except CorruptError as error:
                first, stop = map(int, re.search(r"bytes (\d+)-(\d+)", str(error)).groups())
                assert first <= 70_000 < stop
                refused.append(start)
            else:
                assert found.encode() == sequence[start : start + 5000]
    assert 0 < len(refused) < len(starts) // 4
    # At level 3 the copy depends on the damaged page too.
    assert (max(refused) > len(unique)) == (level == 3)


@pytest.mark.parametrize("order", [(0, 2), (1, 0, 2), (0, 1, 1, 2), (0, 1), ()])
def test_whole_chunks_that_are_missing_repeated_or_moved(order):
    blob = dnacodecs.compress(FASTA, options={"window": 70})
    pieces = [b"".join(parts_of(*window).chunk()) for window in windows_of(blob)]
    assert len(pieces) == 3
    damaged = blob.replace(b"".join(pieces), b"".join(pieces[at] for at in order))
    for read in (dnacodecs.decompress, lambda data: Archive(io.BytesIO(data))):
        with pytest.raises(CorruptError):
            read(damaged)


@pytest.mark.parametrize(("kind", "is_read"), [(b"x", True), (b"X", False), (b"I", False)])
def test_both_readers_agree_on_other_chunks(kind, is_read):
    [window] = windows_of(dnacodecs.compress(FASTA))
    blob = member_of([chunk_of(kind[0], b"head"), parts_of(*window).chunk()])
    for read in (dnacodecs.decompress, lambda data: Archive(io.BytesIO(data)).read()):
        with contextlib.nullcontext() if is_read else pytest.raises(DnzError):
            assert read(blob) == FASTA


def test_a_residue_outside_an_alignments_alphabet():
    stored = rows.encode(np.frombuffer(b"AC-T" * 100, np.uint8), 20)
    assert stored.startswith(varint(20) + b"\x03-ACT")
    without_t = stored.replace(b"\x03-ACT", b"\x02-AC", 1)
    with pytest.raises(CorruptError, match="alphabet"):
        rows.decode(np.frombuffer(without_t, np.uint8), 400)


@pytest.mark.parametrize("limit", ["MAX_HEAD", "MAX_BODY"])
def test_what_could_not_be_read_back_is_not_written(limit, monkeypatch):
    monkeypatch.setattr(chunks, limit, 20)
    with pytest.raises(dnacodecs.LimitError):
        dnacodecs.compress(FASTA)


def test_a_read_longer_than_a_codecs_largest_window_is_verified(monkeypatch):
    codec = registry.installed().newest("twobit")
    encode = codec.encode_packed
    monkeypatch.setattr(codec, "window", dnacodecs.window_option(100, high=100))
    assert dnacodecs.decompress(dnacodecs.compress(FASTQ, 1)) == FASTQ
    monkeypatch.setattr(codec, "encode_packed", lambda self, p, *rest: encode(self, p * 0, *rest))
    with pytest.raises(dnacodecs.PluginError, match="other bases"):
        dnacodecs.compress(FASTQ, 1)


@contextlib.contextmanager
def interrupted_at(line_number):
    """Raise KeyboardInterrupt once so many lines of the library have run."""
    lines, before = count(), sys.gettrace()

    def trace(frame, event, argument):
        if not frame.f_globals.get("__name__", "").startswith("dnacodecs"):
            return None
        # Python never takes a signal as it leaves a `with` block, where a lock would stay held.
        if frame.f_code.co_name == "_fetch":
            return None
        if event == "line" and next(lines) == line_number:
            raise KeyboardInterrupt
        return trace

    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(before)


@pytest.mark.parametrize("level", [1, 3])
def test_regions_are_right_after_an_interrupted_fetch(level):
    sequence = inputs.letters(random.Random(3), 30_000).decode()
    blob = dnacodecs.compress(f">s\n{sequence}".encode(), level)
    for line_number in count():
        with Archive(io.BytesIO(blob), cache_size=0, threads=1) as archive:
            archive.fetch("s", 0, 10)
            try:
                with interrupted_at(line_number):
                    archive.fetch("s", 9000, 29_000)
            except KeyboardInterrupt:
                assert archive.fetch("s", 10_000, 10_050) == sequence[10_000:10_050]
            else:
                break
    assert line_number > 50
