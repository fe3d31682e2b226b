"""What a small file declares is not trusted."""

import io
import random
import sys

import numpy as np
import pytest

import dnacodecs
from dnacodecs import Archive, CorruptError, LimitError, NoRecordsError
from dnacodecs.container import block as kinds
from dnacodecs.container.block import ZSTD, digest
from dnacodecs.decode.catalog import Catalog
from dnacodecs.formats import cutter
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import varint
from dnacodecs.threads import resources
from faults import inputs
from faults.bombs import with_streams
from faults.forging import block_of, flipped, member_of, parts_of, windows_of
from faults.processes import python


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_huge_declarations_are_refused_under_caps_on_memory_and_time():
    outcomes = python("-m", "faults.bombs").splitlines()
    assert len(outcomes) > 80
    assert [line for line in outcomes if ": refused: " not in line] == []


def test_a_chain_of_copies_longer_than_declared_is_not_followed():
    sequence = inputs.letters(random.Random(6), 40_000) * 2
    parts = parts_of(*windows_of(dnacodecs.compress(b">s\n" + sequence))[0])
    parts.payload = b"\0" + parts.payload[1:]
    with Archive(io.BytesIO(member_of([parts.chunk()])), cache_size=0) as archive:
        assert archive.fetch("s", 0, 99).encode() == sequence[:99]
        with pytest.raises(CorruptError, match="chain of copies"):
            archive.fetch("s", 70_000, 70_099)


@pytest.mark.parametrize("size", [8, 1_234_567])
def test_no_index_is_made_from_a_layout_of_another_size_than_declared(size):
    text = b">s\n" + inputs.letters(random.Random(7), 123_456) + b"\n"
    parts = parts_of(*windows_of(dnacodecs.compress(text))[0])
    parts.blocks[0] = parts.blocks[0]._replace(size=size, residues=4, bases=4)
    with (
        Archive(io.BytesIO(member_of([parts.chunk()]))) as archive,
        pytest.raises(CorruptError, match=r"block 0 .* layout does not fit its size"),
    ):
        list(archive.fai())


def test_the_cap_on_output_acts_before_decoding_and_across_members():
    blob = dnacodecs.compress(b">s\nACGT\n" * 100)
    assert len(dnacodecs.decompress(blob * 2, max_size=1600)) == 1600
    with pytest.raises(LimitError):
        dnacodecs.decompress(blob * 2, max_size=1599)
    [(window, _)] = windows_of(blob)
    with pytest.raises(LimitError):
        dnacodecs.decompress(flipped(blob, window.chunk.body_offset), max_size=799)


def costly(size, copies=1):
    """Sound blocks of one letter, whose case changes at every residue."""
    text = b">s\n" + b"Nn" * (size // 2)
    block = block_of(len(text), size, 0, 1)._replace(digest=digest(np.frombuffer(text, np.uint8)))
    streams = {kinds.LAYOUT: [b"\x12\x00" + varint(size)], kinds.NAMES: [b"s\n"]}
    for kind, data in {
        kinds.CASE: b"\1" * (size - 1),
        kinds.GAPS: bytes(size),
        kinds.RUNS: bytes(size),
        kinds.SYMBOLS: b"N" * size,
    }.items():
        streams[kind] = [zstd.compress(data, 1), ZSTD, len(data)]
    return with_streams(block, streams, copies=copies)


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
@pytest.mark.parametrize(
    ("size", "copies", "outcome"), [(60 << 20, 1, "refused"), (9 << 20, 8, "decoded")]
)
def test_costly_blocks_keep_to_the_budget(size, copies, outcome, tmp_path):
    (path := tmp_path / "x.dnz").write_bytes(costly(size, copies))
    for _ in range(2):  # The first may compile.
        said, used = python("-m", "faults.costly", path, 300 << 20).split()
    assert said == outcome and int(used) < 300 << 20


def test_reading_by_index_refuses_a_block_that_the_machine_cannot_hold(monkeypatch):
    blob = costly(12 << 20)
    monkeypatch.setattr(resources, "_machine_memory", lambda: 1 << 28)
    with Archive(io.BytesIO(blob)) as archive, pytest.raises(LimitError, match=r"block 0 .* MiB"):
        archive.fetch("s", 0, 4)
    monkeypatch.undo()
    with Archive(io.BytesIO(blob)) as archive:
        assert archive.fetch("s", 0, 4) == "NnNn"


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_read_that_is_too_long_is_told_from_a_malformed_one(encoding, monkeypatch):
    for module in (cutter, kinds):
        monkeypatch.setattr(module, "MAX_BLOCK", 1 << 21)
    monkeypatch.setattr(cutter, "reads_block_size", lambda level: 1 << 18)
    short = "@a\nACGT\n+\nFFFF\n" * 9
    long = f"@r\n{'ACGT' * 300_000}\n+\n{'F' * 1_200_000}\n"
    for text, reason in (short + long, "line 37 .* longer than"), (short + long[:999], "malformed"):
        blob = dnacodecs.compress(text.encode(encoding))
        assert dnacodecs.decompress(blob) == text.encode(encoding)
        with Archive(io.BytesIO(blob)) as archive, pytest.raises(NoRecordsError, match=reason):
            len(archive)


@pytest.mark.parametrize("records", [1, 2500])
def test_a_name_is_found_without_the_rest_of_a_huge_header(records, monkeypatch):
    header, name = "a " + "x" * 200_000, "n" * 30_000
    others = "".join(f">r{number}\nA\n" for number in range(records))
    text = f">{header}\nAC\n>{name} {'y' * 30_000}\nGG\n{others}".encode()
    blob, read = dnacodecs.compress(text, options={"window": 10_000}), set()
    names_of = Catalog.names_of
    monkeypatch.setattr(Catalog, "names_of", lambda c, b, s: read.add(b) or names_of(c, b, s))
    with Archive(io.BytesIO(blob)) as archive:
        assert [archive.fetch(key) for key in ("a", name, "r0")] == ["AC", "GG", "A"]
        assert archive.names[:2] == ["a", name] and not read & set(range(2, 19))
        assert archive.header("a") == header and read >= set(range(19))
