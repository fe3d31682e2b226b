"""Fuzzes the parser and the rebuilder.

From tests/: NUMBA_BOUNDSCHECK=1 python -m deflate.fuzz_recipes FIRST_SEED SEEDS
"""

import random
import sys
import zlib
from collections import Counter

from deflate.gzip_samples import any_file, member, rebuilt, taken_apart
from dnacodecs.deflate.presets import PRESETS
from dnacodecs.errors import CorruptError


def mutated(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 1, 2, 9])):
        at = rng.randrange(min(len(data), rng.choice([40, len(data), len(data)])) or 1)
        flipped = bytes([byte ^ 1 << rng.randrange(8) for byte in data[at : at + 1]])
        new = rng.choice([flipped, flipped, rng.randbytes(1), b"", b"\xff" * 9, bytes(9)])
        data[at : at + rng.choice([1, len(new), len(new), len(new), len(data)])] = new
    return bytes(data)


def inflated(data):
    """The text that zlib finds, or None."""
    text = b""
    try:
        while True:
            text += (inflater := zlib.decompressobj(31)).decompress(data)
            if not inflater.eof or not (data := inflater.unused_data).startswith(b"\x1f\x8b"):
                return text if inflater.eof else None
    except zlib.error:
        return None


def with_right_trailer(stream):
    """Damage seldom gets past a CRC, so this mends it."""
    try:
        text = (inflater := zlib.decompressobj(-15)).decompress(stream)
    except zlib.error:
        text = b""
    return member(stream[: len(stream) - len(inflater.unused_data)], text)


def fuzz_parser(data):
    try:
        recipes, text = taken_apart(data)
    except CorruptError as error:
        assert inflated(data) is None and " at byte " in str(error)
        return "files refused"
    assert inflated(data) in (text, None) and rebuilt(recipes, text) == data
    return "files rebuilt"


def fuzz_rebuilder(rng, recipes, text):
    recipes, at, damage = list(recipes), rng.randrange(len(recipes)), rng.randrange(5)
    if damage == 0:
        recipes[at] = bytes([rng.randrange(len(PRESETS))]) + recipes[at][1:]
    elif damage == 1:
        text = mutated(rng, text)
    elif damage == 2:
        recipes[at] = recipes[at][: rng.randrange(len(recipes[at]))] + rng.randbytes(3000)
    else:
        recipes[at] = mutated(rng, recipes[at])
    try:
        rebuilt(recipes, text)
    except CorruptError:
        return "recipes refused"
    return "recipes followed"


def fuzz(seeds):
    outcomes = Counter()
    for rng in map(random.Random, seeds):
        data, text = any_file(rng, rng.choice([600, 600, 5000, 80_000]))
        if rng.random() < 0.05:  # Several segments, and a block that is cut.
            text = text[:20_000] * (rng.randint(1 << 20, 5 << 19) // (len(text[:20_000]) or 1))
            data = member(zlib.compress(text, rng.choice([1, 6]), -15), text)
        recipes, found = taken_apart(data)
        assert found == text and rebuilt(recipes, text) == data
        stream = zlib.compress(text[:3000], wbits=-15)
        for _ in range(10):
            outcomes[fuzz_parser(mutated(rng, data))] += 1
            outcomes[fuzz_parser(with_right_trailer(mutated(rng, stream)))] += 1
            outcomes.update(fuzz_rebuilder(rng, recipes, text) for _ in range(4))
    return dict(outcomes)


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print(fuzz(range(first, first + count)))
