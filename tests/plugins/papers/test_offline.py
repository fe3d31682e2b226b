import numpy as np
import pytest

from dnacodecs import Job, OptionError
from dnacodecs.kernels import I32, kernel
from dnacodecs_plugins.offline import OffLine
from dnacodecs_plugins.offline._gain import Rules, count_disjoint
from dnacodecs_plugins.offline._greedy import substitute
from plugins.papers.sequences import (
    classic,
    codes,
    genome,
    mutated,
    needs_corpus,
    random_bases,
    round_trip,
    spell,
)

every_scheme = pytest.mark.parametrize("scheme", [1, 2, 3])


@kernel
def disjoint(positions: I32, length: int) -> int:
    return count_disjoint(positions, length)[0]


def test_aba_has_eleven_occurrences_and_seven_disjoint_ones():
    assert disjoint(np.array([1, 4, 6, 9, 12, 14, 17, 19, 21, 23, 25], np.int32), 3) == 7


def first_gain(scheme, n, m, f):
    bits = int.bit_length
    if scheme == 1:
        return 2 * f * m - 2 * m - bits(m) - bits(f) - f * bits(n)
    if scheme == 2:
        return 3 * (f - 1) * m - (f - 1) * (bits(n) + bits(m) + 1)
    return 3 * f * m - 2 * m - bits(m) - f


@every_scheme
@pytest.mark.parametrize(("shortest", "longest", "fewest"), [(2, 99, 2), (5, 8, 2), (4, 99, 3)])
def test_the_first_word_is_the_best_of_all_substrings(scheme, shortest, longest, fewest):
    for seed in range(25):
        bases = mutated(np.resize(random_bases(1 + seed % 13, seed), 90), 8 + 3 * seed, seed)
        text = spell(bases)
        candidates = {text[at : at + m] for m in range(shortest, longest + 1) for at in range(90)}
        gains = [
            first_gain(scheme, 90, len(word), text.count(word))  # `count` skips overlaps.
            for word in candidates
            if len(word) >= shortest and text.count(word) >= fewest
        ]
        words = substitute(bases, Rules(scheme, shortest, longest, fewest), 1, Job())
        found = [first_gain(scheme, 90, word.length, len(word.positions)) for word in words[:1]]
        assert max(found, default=0) == max([0, *gains])


@every_scheme
def test_a_family_twice_costs_little_more_than_once(scheme):
    ancestor = random_bases(800)
    family = np.concatenate([mutated(ancestor, 100, seed) for seed in range(20)])
    once, twice = (len(round_trip(OffLine(scheme=scheme), np.tile(family, n))) for n in (1, 2))
    assert once < len(family) / 4 / 2
    assert twice < 1.05 * once


def test_pruning_codes_a_long_repeat_in_pieces():
    bases = np.tile(random_bases(5000), 2)
    words = substitute(bases, Rules(3, 24, 100, 2), 256, Job())
    assert [word.length for word in words] == [100] * 50


def test_a_queue_costs_little_compression():
    eager, queued = (len(round_trip(OffLine(queue=size), genome(10))) for size in (1, 256))
    assert queued < 1.02 * eager


@every_scheme
def test_long_tandem_repeats(scheme):
    for unit in "A", "CAG":
        assert len(round_trip(OffLine(scheme=scheme), np.resize(codes(unit), 50_000))) < 400


def test_lengths_that_allow_no_word_are_refused():
    with pytest.raises(OptionError, match="max_length"):
        OffLine(max_length=10)


@needs_corpus
def test_chromosome_iii_of_table_1():
    assert len(round_trip(OffLine(), classic("SCCHRIII"))) < 77_764
