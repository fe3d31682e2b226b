"""Any gzip file comes back exactly, and those of known compressors for next to nothing."""

import functools
import gzip
import io
import itertools
import random
import shutil
import subprocess
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from deflate.gzip_samples import (
    HEADER,
    Done,
    any_file,
    any_text,
    bgzf,
    member,
    odd_stream,
    reads,
    rebuilt,
    taken_apart,
)
from dnacodecs.deflate import members, rebuild, recipes, split
from dnacodecs.deflate.presets import PRESETS
from dnacodecs.errors import CorruptError
from dnacodecs.kernels.varint import varint
from faults.processes import fuzzed
from reference_decoder import recipes as plain
from reference_decoder.rfc1951 import FIXED, Bits, write_header, write_tokens


@functools.cache
def long_text():
    return reads(2_400_000)


def round_trip(data, text):
    """The recipes, once they are seen to be right."""
    found, found_text = taken_apart(data)
    assert found_text == text
    assert rebuilt(found, text) == data
    return found


def cost(data, text):
    return sum(map(len, round_trip(data, text))) / len(text)


@pytest.fixture
def small_segments(monkeypatch):
    monkeypatch.setattr(members, "SEGMENT_TEXT", 1000)
    monkeypatch.setattr(members, "_BGZF_TEXT", 500)


@pytest.mark.parametrize("seed", range(4))
def test_whatever_zlib_inflates_comes_back(seed):
    rng = random.Random(seed)
    for _ in range(25):
        round_trip(*any_file(rng, rng.choice([2000, 2000, 100_000])))


def test_segments_may_end_at_any_block(small_segments):
    rng = random.Random(0)
    assert sum(len(round_trip(*any_file(rng, 9000))) for _ in range(40)) > 100


def test_incomplete_codes_come_back():
    rng = random.Random(0)
    for _ in range(20):
        text = any_text(rng, 3000)
        round_trip(member(odd_stream(rng, text, is_complete=False), text), text)


@pytest.mark.parametrize("preset", range(len(PRESETS)), ids=list(PRESETS))
def test_the_documented_format_is_the_one_written(preset, monkeypatch, small_segments):
    attempt = recipes._attempt
    monkeypatch.setattr(recipes, "_attempt", lambda parsed, _, most: attempt(parsed, preset, most))
    rng = random.Random(preset)
    first, second = any_text(rng, 4000), reads(3000, preset)
    data = member(odd_stream(rng, first), first) + bgzf(second, 400) + gzip.compress(second) + b"?"
    found = round_trip(data, text := first + 2 * second)
    assert {recipe[0] for recipe in found} == {preset}
    assert plain.rebuild(found, text) == data


def test_the_presets_are_those_of_the_page():
    """Stored archives are too small to reach every limit."""
    hashes = ["shift5", "shift6", "golden", "product", "crc", "pairs"]
    lookaheads = ["greedy", "longer", "scored", "scored2", "backward", "covered"]
    for (name, preset), row in zip(PRESETS.items(), plain.presets(), strict=True):
        trait = "refills" * preset.refills + "adapts" * preset.adapts
        ours = {"name": name, "hash": hashes[preset.hash], "bits": preset.hash_bits}
        ours |= {"lookahead": lookaheads[preset.lookahead], "trait": trait}
        assert vars(row) == {key: getattr(preset, key) for key in vars(row).keys() - ours} | ours


@pytest.mark.parametrize("name", ["zlib 6", "zlib 1", "pigz 1", "libdeflate 6", "igzip 3"])
def test_the_documented_format_holds_past_the_window(name, monkeypatch):
    attempt, preset = recipes._attempt, list(PRESETS).index(name)
    monkeypatch.setattr(recipes, "_attempt", lambda parsed, _, most: attempt(parsed, preset, most))
    text = reads(40_000) + reads(1500, 1) * 1500 + reads(40_000, 2)
    compressor, data = zlib.compressobj(wbits=31), b""
    for piece, flush in (text[:35_000], 2), (text[35_000:-35_000], 3), (text[-35_000:], 4):
        data += compressor.compress(piece) + compressor.flush(flush)
    assert plain.rebuild(round_trip(data, text), text) == data


@pytest.mark.skipif("ng" in zlib.ZLIB_RUNTIME_VERSION, reason="this zlib is zlib-ng")
@pytest.mark.parametrize("level", range(1, 10))
def test_zlib_is_predicted(level):
    assert cost(gzip.compress(long_text(), level), long_text()) < 0.0002


@pytest.mark.parametrize(
    ("command", "most"),
    [
        *((f"gzip -{level}", 0.0002) for level in (1, 6)),
        *((f"pigz {option}", 0.0002) for option in ("-1", "-6", "-i")),
        *((f"libdeflate-gzip -{level}", 0.0075) for level in (1, 3, 6, 8)),
        ("bgzip", 0.0075),
        *((f"igzip -{level}", 0.015) for level in range(4)),
    ],
)
def test_other_compressors_are_predicted(command, most):
    if not shutil.which(command.split()[0]):
        pytest.skip("it is not installed")
    data = subprocess.check_output([*command.split(), "-c"], input=long_text())
    assert cost(data, long_text()) < most


def test_bgzf_headers_cost_a_byte_or_two():
    text = b"ACGT" * 250_000
    assert sum(map(len, round_trip(bgzf(text, 200), text))) < 2 * 5000


def test_a_run_of_n_at_the_start_does_not_mislead():
    isal_zlib = pytest.importorskip("isal.isal_zlib")
    text = b"N" * 60_000 + long_text()
    assert cost(isal_zlib.compress(text, 2, 31), text) < 0.015


def test_a_change_of_compressor_is_followed():
    text = long_text()[: 1 << 20]
    data = b"".join(gzip.compress(text, level) for level in (6, 1, 4))
    assert cost(data, 3 * text) < 0.0002


def test_recipes_depend_on_neither_threads_nor_read_sizes(small_segments):
    rng = random.Random(1)
    texts = [reads(1500, seed) for seed in range(90)]
    data = b"".join(
        gzip.compress(text, rng.choice([1, 9])) if at % 7 else member(odd_stream(rng, text), text)
        for at, text in enumerate(texts)
    )
    expected, text = taken_apart(data, ahead=1)
    with ThreadPoolExecutor(3) as pool:
        for ahead in 3, 8, 50:
            file, pipe = io.BytesIO(data), io.BytesIO(text)
            segments = split(lambda n, file=file: file.read(rng.randint(1, 99)), pool.submit, ahead)
            assert [segment.recipe for segment in segments] == expected
            pieces = rebuild(
                expected, lambda n, pipe=pipe: pipe.read(min(n, 77)), pool.submit, ahead
            )
            assert b"".join(pieces) == data


@pytest.mark.parametrize(
    "make",
    [
        lambda: (gzip.compress(bytes(9 << 20)), bytes(9 << 20)),
        lambda: (gzip.compress(b"") * 9000, b""),
        lambda: (member(b"\0\0\0\xff\xff" * 9000 + b"\3\0", b""), b""),
        lambda: (member(b"\3\0", b"", HEADER[:3] + b"\x08" + bytes(6) + b"n" * 3**14 + b"\0"), b""),
        lambda: (gzip.compress(b"x") + bytes(3 << 20), b"x"),
    ],
    ids=["long block", "many members", "many blocks", "long name", "long tail"],
)
def test_what_has_no_bound_is_cut_into_segments(make):
    assert len(round_trip(*make())) > 2


def test_memory_does_not_grow_with_the_file():
    piece = gzip.compress(bytes(1 << 20))

    def peak(count):
        tracemalloc.start()
        found = [segment.recipe for segment in split(io.BytesIO(piece * count).read, Done, 2)]
        assert sum(map(len, rebuild(found, bytes, Done, 2))) == count * len(piece)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(60) < 1.2 * peak(6)


def test_the_first_segment_tells_whether_a_recipe_pays():
    text = long_text()[:50_000]
    for stream, pays in (zlib.compress(text, 1, -15), True), (zlib.compress(text, 9, -15), False):
        file = io.BytesIO(member(stream, text) * 400)
        first = next(split(file.read, Done, 8))
        assert (first.saving(len(zlib.compress(first.text)) * 11 // 10) > 0) == pays
        assert file.tell() <= 2 << 20


def test_bytes_after_the_last_member_are_counted_and_are_not_text():
    data = gzip.compress(b"a") + (tail := b"\0" + gzip.compress(b"b"))
    round_trip(data, b"a")
    assert [segment.trailing for segment in split(io.BytesIO(data).read, Done, 1)] == [len(tail)]


def test_a_cut_file_is_refused_wherever_it_is_cut():
    rng = random.Random(2)
    text = any_text(rng, 300)
    data = member(odd_stream(rng, text), text, HEADER[:3] + b"\x08" + bytes(6) + b"name\0")
    for size in range(len(data)):
        with pytest.raises(CorruptError, match=r"at byte \d"):
            taken_apart(data[:size])
    with pytest.raises(CorruptError, match=f"it ends at byte {len(data) + 2:,}"):
        taken_apart(data + data[:2])


def block(kind, write):
    bits = Bits()
    bits.put(2 * kind + 1, 3)
    write(bits)
    bits.pad(0)
    return HEADER + bits.take() + bytes(99)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x1f\x8b\x07" + bytes(99), "byte 21: this is not the header"),
        (HEADER[:3] + b"\x20" + bytes(99), "byte 21: this is not the header"),
        (HEADER[:3] + b"\x02" + bytes(99), "byte 31: a header does not match its CRC"),
        (member(b"\3\0", b"x"), "byte 33: the text does not match"),
        (block(3, lambda bits: None), "byte 31: a block is of no known type"),
        (block(0, lambda bits: None), "two sizes disagree"),
        (block(2, lambda bits: write_header(bits, [0] * 257, [0], [], [1] * 4)), "not valid"),
        (block(1, lambda bits: bits.put(0b01100011, 8)), "stands for no symbol"),
        (block(1, lambda bits: write_tokens(bits, [(3, 1, False)], *FIXED)), "starts before"),
    ],
    ids=itertools.count(),
)
def test_damage_is_named_with_its_place(data, message):
    with pytest.raises(CorruptError, match=message):
        taken_apart(gzip.compress(b"a") + data)


@pytest.mark.parametrize(
    "recipe",
    [
        b"",
        b"\xff\1\0",
        b"\0\0\0",
        b"\0\1" + varint(1 << 40),
        b"\0\1\1\x0b" + varint(1 << 40),
        b"\0\1" + varint(4000) + b"\x10" + varint(9999) + bytes(9999) + b"\x18" * 3999,
        b"\0\1\1\x0b\x05",
    ],
    ids=itertools.count(),
)
def test_an_impossible_recipe_is_refused(recipe):
    with pytest.raises(CorruptError, match="gzip recipe"):
        rebuilt([recipe], b"text")


def test_fuzzing_with_bounds_checks():
    outcomes = fuzzed("deflate.fuzz_recipes", 0, 30)
    assert len(outcomes) == 4 and min(outcomes.values()) > 50
