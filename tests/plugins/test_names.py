"""Names come back exactly, shrink where they have a pattern, and follow docs/format-reads.md."""

import random
import uuid

import numpy as np
import pytest

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import varint
from dnacodecs_plugins.names import forms as names

DOCUMENTED = bytes.fromhex("02 030202 030203 03060004 02720a 09070102 03070505 022f0a 010103000100")


def lines(rows):
    return "".join(row + "\n" for row in rows).encode()


def paired(count):
    rng = random.Random(1)
    spots = [(n, 4 + n // 70, rng.randrange(2048)) for n in range(1, count + 1)]
    return lines(
        f"SRR059298.{n}.{mate} HWUSI-EAS591:1:1:{x}:{y} length=72"
        for n, x, y in spots
        for mate in (1, 2)
    )


def nanopore(count):
    rng = random.Random(2)
    return lines(
        f"{uuid.UUID(int=rng.getrandbits(128))} runid=8f3a9c0d read={n} ch={rng.randrange(512)}"
        for n in range(count)
    )


def described(count):
    rng = random.Random(3)
    kinds = ["Klebsiella pneumoniae HS11286, complete genome", "plasmid pKPHS1", "16S rRNA (part)"]
    return lines(f"CP{3200 + n:06}.1 {rng.choice(kinds)}" for n in range(count))


def encode(text):
    return names.encode(np.frombuffer(text, np.uint8))


def decode(payload, size):
    return names.decode(np.frombuffer(payload, np.uint8), size).tobytes()


SAMPLES = {
    "nothing": b"",
    "empty names": b"\n\n\n",
    "paired": paired(300),
    "nanopore": nanopore(100),
    "described": described(100),
    "leading zeros": lines(["0", "00", "007", "7", "010", "100", "99", "0099", "a0", "a", "a00"]),
    "every width": lines(str(10**n + step) for n in range(22) for step in (-1, 0, 1)),
    "every padding": lines("x" + "5".zfill(n) for n in range(22)),
    "widest steps": lines(["0", "9" * 16] * 3),
    "constant padded prefix": lines(f"007:0:{n}" for n in range(5)),
    "more words than columns": lines(":".join(map(str, range(n, 2 * n))) for n in range(60, 70)),
    "every text size": lines("x" * n + "1" for n in range(100)),
    "all bytes": bytes(range(256)) * 2 + b"\r\n",
    "megabytes": b"ACGT" * 300_000 + b"\n" + b"1 " * 500_000 + b"\n" + b"7" * 1_000_000 + b"\n",
}


@pytest.mark.parametrize("sample", SAMPLES)
def test_round_trip(sample):
    text = SAMPLES[sample]
    assert decode(encode(text), len(text)) == text


def test_round_trip_of_names_of_any_shape():
    rng = random.Random(4)
    pieces = ["0", "1", "09", "12345678", "ab", "Z", " ", ":", "\0", "é"]
    for _ in range(300):
        row, rows = rng.choices(pieces, k=rng.randrange(1, 9)), []
        for _ in range(rng.randrange(1, 8)):
            row[rng.randrange(len(row))] = rng.choice(pieces)
            rows.append("".join(row))
        text = lines(rows)
        assert decode(encode(text), len(text)) == text


@pytest.mark.parametrize("pattern", ["read_{}", "V3000L1C001R{:010}/1", "{} length=150"])
def test_a_counter_costs_next_to_nothing(pattern):
    assert len(encode(lines(map(pattern.format, range(5, 20_000))))) < 80


def test_a_pair_costs_little_more_than_its_random_coordinate():
    assert len(encode(paired(5000))) < 5000 * 12.5 / 8


@pytest.mark.parametrize("make", [nanopore, described])
def test_beats_zstandard(make):
    text = make(2000)
    assert len(encode(text)) < 0.9 * len(zstd.compress(text, 3))


def test_a_missing_newline_is_refused():
    with pytest.raises(ValueError, match="newline"):
        encode(b"a\nb")


def test_the_documented_example():
    assert decode(DOCUMENTED, 15) == b"r8/1\nr8/2\nr9/1\n"


def one_field(opcode, text=b"", numbers=b""):
    counts = bytes([1, 1, len(text), bool(numbers)])
    return counts + bytes([1, opcode]) + (bytes([len(text)]) + text if text else b"") + numbers


def test_widths_pad_and_never_cut():
    assert decode(one_field(3 << 2 | 3, b"a\n", b"\0\x2a"), 5) == b"a042\n"
    assert decode(one_field(1 << 2 | 1, numbers=b"\0\x2a"), 3) == b"42\n"


@pytest.mark.parametrize(
    ("payload", "size"),
    [
        pytest.param(DOCUMENTED, 14, id="too much output"),
        pytest.param(DOCUMENTED, 16, id="too little output"),
        pytest.param(DOCUMENTED + b"\0", 15, id="bytes left over"),
        pytest.param(b"\0", 1, id="no columns"),
        pytest.param(b"\x41" + bytes(195), 1, id="too many columns"),
        pytest.param(b"\1" + varint(1 << 60) + b"\0\0\1\1", 9, id="huge count"),
        pytest.param(one_field(0), 1, id="name never ends"),
        pytest.param(one_field(18 << 2 | 1), 1, id="unknown width"),
        pytest.param(one_field(3, b"a"), 2, id="text never ends"),
        pytest.param(one_field(1, b"\n"), 1, id="unused text"),
        pytest.param(one_field(5), 2, id="missing number"),
        pytest.param(one_field(5, numbers=b"\x10\0"), 2, id="unknown mode"),
        pytest.param(one_field(5, numbers=b"\x09\0\1\1"), 2, id="negative number"),
        pytest.param(
            one_field(5, numbers=b"\1" + varint(10**16 - 1) + b"\1\1"), 18, id="17 digits"
        ),
    ],
)
def test_rejects(payload, size):
    with pytest.raises(CorruptError):
        decode(payload, size)


@pytest.mark.parametrize("text", [paired(20), nanopore(4), described(9)], ids=len)
def test_damage_is_an_error_or_keeps_the_size(text):
    payload, rng = encode(text), random.Random(5)
    for at in range(len(payload)):
        with pytest.raises(CorruptError):
            decode(payload[:at], len(text))
        damaged = bytearray(payload)
        damaged[at] ^= 1 << rng.randrange(8)
        try:
            assert len(decode(damaged, len(text))) == len(text)
        except CorruptError:
            continue
