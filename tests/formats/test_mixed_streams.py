"""Names, layouts and runs of symbols by context mixing: smaller, exact, and wary of damage."""

import io
import random

import numpy as np
import pytest

import dnacodecs
import reference_decoder
from dnacodecs.container import block as kinds
from dnacodecs.container.block import MODELLED
from dnacodecs.container.sequential import read_windows
from dnacodecs.errors import CorruptError
from dnacodecs.formats import layout_model, symbol_model
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.names import deltas, spelled
from dnacodecs_plugins.names import forms as names
from reference_decoder import Rejected, mixing, spelling
from reference_decoder import names as plain_names

GENERA = ["Bacillus", "Moraxella", "Vibrio", "Legionella", "Clostridium", "Nocardia"]


def array(data):
    return np.frombuffer(data, np.uint8)


def contigs(sample, count):
    rng, number, rows = random.Random(sample), 907_305_548 + 7000 * sample, []
    for contig in range(count):
        number -= rng.choice([1, 1, 2, 3, 300])
        rows.append(f"gi|{number}|emb|CNS{sample}{contig:06}.1| assembly {sample}, whole genome\n")
    return "".join(rows).encode()


def prose(count):
    rng, rows = random.Random(1), []
    for number in range(count):
        genus, strain = rng.choice(GENERA), "x" * rng.randrange(3) + f"ATCC {rng.randrange(999)}"
        rows.append(f"S{number} {genus} (T); {strain}\tBacteria; {genus}les; {genus}\n")
    return "".join(rows).encode()


NAMES = {
    "contigs": contigs(1, 60),
    "prose": prose(25),
    "empty names": b"\n" * 300,
    "all bytes": bytes(range(256)) + b"\n",
    "steps of every size": b"".join(b"%04d\n" % (4000 + n**3 * (-1) ** n) for n in range(16)),
    "widths": b"".join(b"%d:%020d\n" % (n, n) for n in range(95, 105)),
    "many numbers": b"".join(b"%d " % n * 35 + b"\n" for n in range(5)),
}


def outcome(decode, *arguments):
    try:
        found = decode(*arguments)
    except (CorruptError, Rejected):
        return None
    return tuple(map(bytes, found)) if isinstance(found, tuple) else bytes(found)


def damaged(payload, every=1):
    rng = random.Random(1)
    for at in range(0, len(payload), every):
        yield payload[:at]
        yield payload[:at] + bytes([payload[at] ^ 1 << rng.randrange(8)]) + payload[at + 1 :]


@pytest.mark.parametrize("like", [None, contigs(2, 9) + "é 1\n".encode()], ids=["alone", "primed"])
@pytest.mark.parametrize("sample", NAMES)
def test_both_decoders_give_spelled_names_back(sample, like):
    text, primer = NAMES[sample], like and array(like)
    payload = spelled.encode(array(text), primer, 9999)
    assert bytes(spelled.decode(Cursor(payload, "it"), primer, len(text))) == text
    assert spelling.decode(payload, len(text), like or b"") == text


def test_steps_give_any_numbers_back():
    rng = random.Random(2)
    pieces = [b"0", b"9", b"1", b"09", b"12345678", b"99999999", b":", b":", b"\n", b"\n"]
    for _ in range(300):
        text, columns = b"".join(rng.choices(pieces, k=40)), rng.getrandbits(32)
        stepped = deltas.stepped(array(text), columns)
        assert bytes(stepped) == spelling.stepped(text, columns)
        assert bytes(deltas.restored(stepped, len(text))) == text


@pytest.mark.parametrize(
    "text", [b"\x80", b"0\n\x81", b"9\n\x82", b"99\n\xe0", b"99\n\xe0a", b"1" * 19 + b"\n\x80"]
)
def test_an_impossible_step_is_refused(text):
    assert all(deltas.restored(array(text), size) is None for size in range(45))


@pytest.mark.parametrize("text", [prose(400), contigs(1, 150)], ids=["prose", "contigs"])
def test_spelling_beats_columns(text):
    assert len(names.encode(array(text), 6)) < 0.8 * len(names.encode(array(text), 5))


def test_another_samples_names_pay_for_the_first():
    text, like = contigs(1, 30), contigs(2, 30)
    payload = names.encode(array(text), 6, array(like))
    assert payload[0] in names._USING_LIKE
    assert len(payload) < 0.7 * len(names.encode(array(text), 6))
    assert bytes(names.decode(payload, len(text), lambda: array(like))) == text
    assert plain_names.decode(payload, len(text), like) == text


def test_both_decoders_judge_damaged_names_alike():
    text = contigs(1, 4)
    for payload in damaged(spelled.encode(array(text), None, 999), 5):
        found = outcome(spelled.decode, Cursor(payload, "it"), None, len(text))
        assert found == outcome(spelling.decode, payload, len(text), b"")


def ragged_layout(count):
    rng = random.Random(3)
    return b"".join(
        b"\x12\x11" + varint(rng.randrange(2, 900)) + b"\x50\x10" + varint(rng.randrange(1, 80))
        for _ in range(count)
    )


def test_both_decoders_judge_a_layout_alike():
    layout = ragged_layout(20) + b"\x27" + varint(2**26)
    payload = layout_model.encode(array(layout), 999)
    assert bytes(layout_model.decode(array(payload), len(layout))) == layout
    for code in [payload, *damaged(payload, 5)]:
        found = outcome(layout_model.decode, array(code), len(layout))
        assert found == outcome(mixing.layout, code, len(layout))


def test_a_layout_with_a_literal_is_not_mixed():
    assert layout_model.encode(array(ragged_layout(20) + b"\x18\x02ab"), 999) is None


def test_both_decoders_judge_runs_alike():
    bounds, symbols = [0, 0, 90, 90, 200, 300, 70_400, 70_500], b"NNRNYNNN"
    gaps = b"".join(map(varint, [0, 20, 0, 85, 100, 69_000, 1100, 50]))
    runs = b"".join(map(varint, [4, 9, 0, 9, 0, 9, 60, 46]))
    payload = symbol_model.encode(array(gaps), array(runs), array(symbols), np.array(bounds), 99)
    assert mixing.gaps_and_runs(payload, symbols, bounds) == (gaps, runs)
    for code in [payload, *damaged(payload)]:
        found = outcome(symbol_model.decode, array(code), array(symbols), np.array(bounds))
        assert found == outcome(mixing.gaps_and_runs, code, symbols, bounds)


def amplicons(count):
    """Genomes of uneven length, in which the same few stretches drop out."""
    rng, records = random.Random(4), []
    genome = bytes(rng.choices(b"ACGT", k=1500))
    dropouts = [(start + rng.randrange(50), rng.randrange(9, 90)) for start in range(0, 1200, 150)]
    for name in prose(count).splitlines():
        sequence = bytearray(genome[: rng.randrange(1300, 1500)])
        for start, size in rng.sample(dropouts, 3):
            sequence[start : start + size] = b"N" * size
        records.append(b">%s\n%s\n" % (name, sequence))
    return b"".join(records)


def streams_of(blob):
    [(window, _)] = read_windows(io.BytesIO(blob))
    return window.blocks[0].streams


def test_an_archive_mixes_all_three_from_level_6():
    text = amplicons(70)
    blob = dnacodecs.compress(text, 6, "twobit")
    quick, mixed = streams_of(dnacodecs.compress(text, 5, "twobit")), streams_of(blob)
    assert [mixed[kind].method for kind in (kinds.LAYOUT, kinds.GAPS)] == [MODELLED] * 2
    assert mixed[kinds.GAPS].stored_size < 0.6 * sum(
        quick[kind].stored_size for kind in (kinds.GAPS, kinds.RUNS)
    )
    assert dnacodecs.decompress(blob) == reference_decoder.decode(blob) == text


def test_a_fetch_loads_the_layout_that_mixed_runs_need():
    text = amplicons(100)
    with dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text, 6))) as archive:
        assert archive.fetch("S99").encode() == text.splitlines()[-1]
    block = next(iter(read_windows(io.BytesIO(dnacodecs.compress(text, 6)))))[0].blocks[-1]
    assert block.needed_for([kinds.GAPS, kinds.CASE]) == {kinds.GAPS, kinds.LAYOUT}
