"""A mate's name costs next to nothing, and comes back whatever its partners are."""

import random

import numpy as np
import pytest

from dnacodecs import StreamContext
from dnacodecs.codecs.levels import Models
from dnacodecs.container.block import MODELLED
from dnacodecs.errors import CorruptError
from dnacodecs.formats.streams import store
from dnacodecs.kernels.mates import find_partners
from dnacodecs_plugins.names import forms as names
from reference_decoder import names as plain

STYLES = {
    "equal": "M01:7:FC:1:{tile}:{x}:{y}",
    "slash": "M01:7:FC:1:{tile}:{x}:{y}#74/{mate}",
    "casava": "M01:7:FC:1:{tile}:{x}:{y} {mate}:N:0:ACGT+TTGA",
    "archive": "SRR1.{n}.{mate} {x}:{y} length=72",
    "tagged": "M01:7:FC:1:{tile}:{x}:{y}/{mate}_{x}",
    "twice": "ERR1.{n}.{mate} {x}:{y}/{mate}",
}


def mates_of(style, count=600):
    rng = random.Random(1)
    spots = [
        {"n": n, "tile": 1101 + n // 99, "x": rng.randrange(30000), "y": rng.randrange(30000)}
        for n in range(count)
    ]
    return [[style.format(mate=mate, **spot) for spot in spots] for mate in (1, 2)]


def stream(rows):
    return np.frombuffer("".join(row + "\n" for row in rows).encode(), np.uint8)


def stored_size(rows, partners=None):
    text, like = stream(rows), None if partners is None else stream(partners)
    lines = None if like is None else find_partners(text, like)
    payload, calls = names.encode(text, 3, like, partners=lines), []
    found = names.decode(payload, len(text), lambda: calls.append(1) or like)
    assert found.tobytes() == text.tobytes()
    assert plain.decode(payload, len(text), like is not None and like.tobytes()) == text.tobytes()
    assert len(calls) == (payload[0] in names._USING_LIKE)
    return len(payload)


def interleaved(first, second):
    return [name for pair in zip(first, second, strict=True) for name in pair]


@pytest.mark.parametrize("style", STYLES)
def test_mates_cost_next_to_nothing(style):
    first, second = mates_of(STYLES[style])
    assert stored_size(second, first) < 20
    assert stored_size(interleaved(first, second)) < stored_size(first) + 20
    assert stored_size(interleaved(first, second)[1:]) < stored_size(first) + 80


def test_mates_of_other_lengths_pay_only_for_those():
    rng = random.Random(2)
    first, second = (
        [f"{name} length={rng.randrange(90, 106)}" for name in rows]
        for rows in mates_of(STYLES["slash"])
    )
    assert stored_size(second, first) < 600


@pytest.mark.parametrize(
    "change",
    [
        pytest.param(lambda a, b: (a[70:], b), id="partners start later"),
        pytest.param(lambda a, b: (a, b[70:]), id="partners start sooner"),
        pytest.param(lambda a, b: (a[:530], b), id="partners run out"),
        pytest.param(lambda a, b: (a[:99] + a[102:], b[:300] + b[305:]), id="some are missing"),
        pytest.param(lambda a, b: (a, b[:99] + b[:70][::-1] + b[169:]), id="some are strangers"),
    ],
)
def test_partners_are_found_again(change):
    first, second = change(*mates_of(STYLES["casava"]))
    assert stored_size(second, first) < stored_size(second) / 4


def test_any_names_come_back_whatever_their_partners():
    rng = random.Random(3)
    pieces = ["", "1", "2", "/1", " ", "\t", "length=9", "x" * 40]
    for _ in range(300):
        first, second = mates_of(rng.choice([*STYLES.values()]), rng.choice([1, 3, 30]))
        for rows in rng.choices((first, second), k=rng.randrange(12)):
            at = rng.randrange(len(rows))
            rows[at] = rows[at][: rng.randrange(50)] + "".join(rng.choices(pieces, k=2))
        stored_size(second, first[rng.randrange(3) :])
        stored_size(interleaved(first, second))


def test_a_stream_says_whether_it_needs_its_partner():
    first, second = map(stream, mates_of(STYLES["slash"]))
    stored = store("names", second, Models(3), StreamContext(None, mate_names=lambda: first))
    assert stored.method == MODELLED
    with pytest.raises(CorruptError, match="another block"):
        names.decode(stored.data, stored.size)
    with pytest.raises(CorruptError, match="does not hold"):
        names.decode(stored.data, stored.size, lambda: first[:999])
