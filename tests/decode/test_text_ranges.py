"""A short range of FASTA text is made from its own residues."""

import io

import numpy as np
import pytest
from hypothesis import given, settings

import dnacodecs
from dnacodecs.container import block as kinds
from dnacodecs.decode import store
from dnacodecs.decode.windows import _Loaded
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.text_map import TextMap
from samples import dna, fasta, fasta_texts


def opened(text, **options):
    return dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text, 1, options=options, threads=1)))


@settings(max_examples=60)
@given(fasta_texts)
def test_any_range_of_any_layout(text):
    text = b"a title\r\n\xef\xbb\xbf" * (len(text) % 2) + text + fasta([dna(3000)], 7, b"\r\n")
    with pytest.MonkeyPatch.context() as patch, opened(text, window=1500) as archive:
        patch.setattr(store, "_SHORT_SHARE", 0)
        for size in (1, 37, 1000):
            for start in range(0, len(text), max(size // 2, 11)):
                assert archive.read(start, start + size) == text[start : start + size]


def test_only_reading_on_decodes_a_block(monkeypatch):
    text, decoded, whole = fasta([dna(100_000), dna(900_000)]), [], StoredBlock.text
    monkeypatch.setattr(StoredBlock, "text", lambda *given: decoded.append(1) or whole(*given))
    with opened(text) as archive:
        for start in range(1_000_000, 0, -50_000):
            assert archive.read(start, start + 4096) == text[start : start + 4096]
        assert not decoded
        assert b"".join(archive.read(at, at + 4096) for at in range(0, len(text), 4096)) == text
        assert decoded == [1]


def test_a_forged_layout_is_refused_or_stays_in_bounds():
    with opened(fasta([dna(2000), dna(70), dna(900)])) as archive:
        [stored] = archive._store.stored([0], [kinds.LAYOUT, kinds.NAMES])
        streams = {kind: stored.stream(kind).copy() for kind in (kinds.LAYOUT, kinds.NAMES)}
    stored.stream, refused, size = streams.get, 0, stored.block.size
    for stream in streams.values():
        for at, change in np.ndindex(len(stream), 8):
            stream[at] ^= 1 << change
            try:
                assert len(TextMap(stored).text(0, size, lambda a, b: bytes(b - a), 0)) == size
            except dnacodecs.CorruptError:
                refused += 1
            stream[at] ^= 1 << change
    assert refused > 50


def test_readers_far_apart_do_not_have_windows_decoded_again_and_again(monkeypatch):
    decoded, whole = [], _Loaded._decode_all
    monkeypatch.setattr(_Loaded, "_decode_all", lambda self: decoded.append(1) or whole(self))
    text, window = fasta([dna(8 << 20)]), 1 << 20
    blob = dnacodecs.compress(text, 1, options={"window": window}, threads=1)
    with dnacodecs.Archive(io.BytesIO(blob), cache_size=3 * window // 2) as archive:
        for step, reader in np.ndindex(6, 8):
            start = reader * window + 40_000 * step
            archive._store.residues(start, start + 40_000)
        assert len(decoded) == 8
        archive._store.residues(0, window // 2)
        assert len(decoded) == 9


def blocks_of(archive):
    position = 0
    while position < archive.size:
        block = archive.block_range(position)
        assert block.start == position and archive.block_range(block[-1]) == block
        text = bytes(archive.read_block(block[-1]))
        assert len(text) == len(block)
        yield text
        position = block.stop


def test_blocks_that_are_read_once_leave_no_text_or_window_in_the_cache():
    text = fasta([dna(9_000_000), dna(3_000_000, 1)])
    with opened(text, window=9_000_000) as archive:
        assert b"".join(blocks_of(archive)) == text
        assert len(archive._store.blocks) > len(archive._store.windows) > 1
        assert archive._store.cache.size == 0
        with pytest.raises(dnacodecs.OptionError, match="there is no byte"):
            archive.read_block(len(text))


def test_the_blocks_of_a_collection_and_of_its_files(tmp_path):
    texts = {"a.fa": fasta([dna(5_000_000)]), "b.txt": b"notes", "c.fa": fasta([dna(70)])}
    texts |= {"d.fa": texts["a.fa"], "e.fa": fasta([dna(400_000, 1)])}
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text)
    dnacodecs.pack([tmp_path / name for name in texts], tmp_path / "all.dnz")
    with dnacodecs.Collection(tmp_path / "all.dnz") as files:
        assert {name: b"".join(blocks_of(files[name])) for name in files} == texts
    with dnacodecs.Archive(tmp_path / "all.dnz") as whole:
        assert b"".join(blocks_of(whole)) == whole.read()


def test_a_blocks_bases_outlast_the_decoding_of_the_next_as_a_range():
    text = fasta([dna(13_000_000)])
    with dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text)), cache_size=1 << 20) as archive:
        tasks = [archive._store.text_task(block) for block in range(len(archive._store.blocks))]
        assert b"".join(task().tobytes() for task in tasks) == text


def test_a_cache_is_resized_within_the_machines_memory():
    with opened(fasta([dna(3_000_000)]), window=500_000) as archive:
        archive.read()
        full = archive._store.cache.size
        archive.resize_cache(0)
        assert archive._store.cache.size < full / 2
        archive.resize_cache(1 << 60)
        assert full < archive._store.cache.limit < 1 << 50


def test_a_window_that_was_decoded_for_regions_is_not_decoded_again_for_text(tmp_path, monkeypatch):
    text = fasta([dna(2_000_000)])
    (tmp_path / "x.dnz").write_bytes(dnacodecs.compress(text))
    monkeypatch.setattr(_Loaded, "_decode_all", lambda self: pytest.fail("it was decoded again"))
    with dnacodecs.Archive(tmp_path / "x.dnz") as archive:
        archive.fetch(0)
        assert archive.read_block(0) == archive.read() == text


def test_two_readers_that_meet_in_a_window_have_it_decoded_once(monkeypatch):
    decoded, whole = [], _Loaded._decode_all
    monkeypatch.setattr(_Loaded, "_decode_all", lambda self: decoded.append(1) or whole(self))
    with opened(fasta([dna(10_000_000)]), window=1 << 24) as archive:
        for block in (1, 2, 0, 1):
            archive.read_block(block << 22)
    assert decoded == [1]
