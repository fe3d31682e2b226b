"""Inputs and helpers for the tests of the published algorithms."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

CORPUS = Path(__file__).resolve().parents[4] / "shared" / "corpus"
needs_corpus = pytest.mark.skipif(
    not CORPUS.is_dir(), reason="the corpus is not beside the checkout"
)


def codes(letters):
    return np.array(["ACGT".index(letter) for letter in letters if letter in "ACGT"], np.uint8)


def spell(bases):
    return "".join("ACGT"[base] for base in bases)


def digits(bits):
    return "".join(map(str, bits))


def noise(count, seed=0):
    """Random bytes that are the same under every version of NumPy."""
    return np.frombuffer(hashlib.shake_128(str(seed).encode()).digest(count), np.uint8)


def random_bases(count, seed=0):
    return noise(count, seed) & 3


def mutated(bases, one_in, seed=0):
    """A copy with about one base in so many substituted."""
    draws = noise(len(bases), f"mutations {seed}")
    return np.where(draws < 256 // one_in, bases ^ (1 + draws % 3), bases).astype(np.uint8)


def palindrome(bases):
    return 3 - bases[::-1]


def genome(scale=1, seed=0):
    """Unique stretches between exact, approximate, nested, reversed and tandem repeats."""
    gene, spacer = random_bases(300 * scale, seed), random_bases(90 * scale, seed + 1)
    return np.concatenate(
        [
            gene,
            spacer,
            mutated(gene, 12, seed),
            np.tile(codes("CAG"), 30),
            palindrome(mutated(gene, 20, seed + 1)),
            gene[40:100],
            random_bases(70 * scale, seed + 2) & 1,
            gene,
            np.zeros(50, np.uint8),
        ]
    )


def classic(name):
    return codes("".join((CORPUS / "classic" / f"{name}.fa").read_text().splitlines()[1:]))


def round_trip(codec, bases):
    """The payload, once a codec with default options has decoded it."""
    payload = codec.encode(bases)
    assert np.array_equal(type(codec)().decode(payload, len(bases)), bases)
    return payload
