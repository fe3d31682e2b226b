"""The network gives its values back, follows the format page, and is used only where it pays."""

from pathlib import Path

import numpy as np
import pytest

import dnacodecs
from dnacodecs.container.block import LAYOUT, QUALITIES
from dnacodecs.container.sequential import read_windows
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.records import read_lengths
from dnacodecs_plugins.qualities import forms as qualities
from dnacodecs_plugins.qualities import neural
from dnacodecs_plugins.qualities.alphabet import Alphabet
from plugins.quality_samples import binned, fading, fastq, letters, noise, swayed
from reference_decoder import qualities as plain


@pytest.mark.parametrize("shape", neural.SHAPES, ids=str)
def test_both_decoders_give_the_values_back(shape, monkeypatch):
    monkeypatch.setattr(neural, "_SLICE", 100)
    lengths = np.array([0, 1100, 0, 0, 1, *[40] * 10, 0])
    values = fading(1, 1501)[0] + (noise(1501, 3) < 30) * (noise(1501, 4) % 150)
    residues = np.resize(letters(50), 1501)  # Seen often enough for every kind of verdict.
    residues[noise(1501, 5) < 9], residues[noise(1501, 6) < 9] = b"Na"
    alphabet = Alphabet.of(values)
    payload = (
        b"\5" + alphabet.pack() + neural.encode(values, lengths, residues, alphabet, shape, 3000)
    )
    found = qualities.decode(np.frombuffer(payload, np.uint8), lengths, lambda *_: residues)
    assert np.array_equal(found, values)
    assert plain.decode(payload, lengths.tolist(), residues.tobytes()) == values.tobytes()


def test_a_code_that_outgrows_its_room_is_not_given():
    values, lengths = fading(50, 100)
    reads = values, lengths, letters(len(values)), Alphabet.of(values), neural.SHAPES[0]
    size = len(neural.encode(*reads, len(values))) - 2
    assert [most for most in range(size - 6, size + 1) if neural.encode(*reads, most)] == [size]
    assert neural.encode(*reads, -1) is None


def test_it_finds_what_the_bases_of_short_reads_tell():
    values, lengths = swayed(3000, 100)  # 2 bits of noise, and 2 that the bases tell.
    assert 8 * len(qualities.encode(values, lengths, letters(len(values)), 7)) < 2.4 * len(values)


def test_level_6_keeps_many_short_reads_seekable():
    values, lengths = swayed(3000, 100)
    assert qualities.encode(values, lengths, letters(len(values)), 6)[0] == 4


@pytest.mark.parametrize(("make", "model"), [(binned, 4), (fading, 5)])
def test_tables_are_kept_unless_it_beats_them(make, model, monkeypatch):
    monkeypatch.setattr(qualities, "_TRAINS_ANY_SHAPE", 0)
    monkeypatch.setattr(qualities, "_SAMPLE", 1 << 18)
    monkeypatch.setattr(qualities, "_LONG_READ", 100)
    values, lengths = make(3000, 100)
    assert qualities.encode(values, lengths, letters(len(values)), 6)[0] == model


def test_no_level_is_larger_than_a_lower_one():
    values, lengths = fading(300, 100)
    sizes = [len(qualities.encode(values, lengths, letters(len(values)), n)) for n in range(2, 10)]
    assert sizes == sorted(sizes, reverse=True)


def test_an_archive_gives_a_read_its_qualities(tmp_path):
    values, lengths = swayed(300, 100)
    (tmp_path / "a.dnz").write_bytes(dnacodecs.compress(fastq(values, lengths), 6))
    with dnacodecs.Archive(tmp_path / "a.dnz") as archive:
        assert archive.fetch_qualities("r7").encode() == bytes(values[700:800])


def test_the_format_page_still_describes_the_logistic_model():
    with (Path(__file__).parents[1] / "stored/v1/reads-level9.dnz").open("rb") as file:
        window, body = next(iter(read_windows(file)))
    block, payload = window.blocks[0], window.part(body, (0, QUALITIES))
    stored = StoredBlock(block, lambda kind: window.part(body, (0, kind)))
    lengths = read_lengths(stored.stream(LAYOUT), block.records, block.residues).tolist()
    assert payload[0] == 3
    assert plain.decode(payload.tobytes(), lengths, b"") == stored.stream(QUALITIES).tobytes()
