"""The public matching kernels, against plain NumPy."""

import numpy as np
import pytest

from dnacodecs import CorruptError, OptionError
from dnacodecs.kernels import I64, kernel
from dnacodecs.kernels.matching import (
    Matcher,
    Repeats,
    covered,
    extend,
    find_all_repeats,
    find_repeats,
    new_matcher,
    position_of,
    sample,
)
from samples import dna, genome, mutated, reverse_complement

CODES = bytes.maketrans(b"ACGT", bytes(range(4)))


def codes(text):
    return np.frombuffer(text.translate(CODES), np.uint8)


def agreement(bases, start, stop, diagonal):
    positions = np.arange(start, stop)
    sources = diagonal + positions if diagonal < 0 else diagonal - positions
    assert ((sources >= 0) & (sources < positions)).all()
    return np.mean(bases[positions] == bases[sources] ^ (0 if diagonal < 0 else 3))


def rows(repeats):
    return np.column_stack([repeats.start, repeats.stop, repeats.diagonal]).tolist()


@kernel
def sampled(matcher: Matcher, start: int, stop: int, positions: I64) -> int:
    count = sample(matcher, start, stop)
    for at in range(count):
        positions[at] = position_of(matcher.seeds[at])
    return count


@kernel
def extended(matcher: Matcher, diagonal: int, position: int, floor: int, ends: I64) -> None:
    ends[0], ends[1] = extend(matcher, diagonal, position, floor)


@pytest.mark.parametrize("strand", [bytes, reverse_complement])
def test_a_relative_is_covered_and_its_source_is_not(strand):
    first = dna(100_000)
    bases = codes(first + strand(mutated(first, 0.02, indels=50)))
    is_covered = covered(find_repeats(bases), len(bases))
    assert is_covered[100_000:].mean() > 0.98
    assert not is_covered[:99_900].any()


@pytest.mark.parametrize("seed", range(4))
def test_repeats_resemble_their_sources(seed):
    bases = codes(genome(30_000, seed))
    apart, every = find_repeats(bases), find_all_repeats(bases, 12)
    assert covered(apart, len(bases)).mean() > 0.4
    assert len(every.start) > len(apart.start) and (np.diff(every.start) >= 0).all()
    assert min(agreement(bases, *row) for row in rows(apart)) > 0.6
    assert min(agreement(bases, *row) for row in rows(every)) > 0.4


def test_a_tandem_repeat_is_one_repeat():
    (start, stop, diagonal), *others = rows(find_repeats(codes(dna(171) * 100)))
    assert (start, stop, diagonal, others) == (171 + 32, 17_100, -171, [])


@pytest.mark.parametrize("count", [0, 1, 19, 20, 33, 64])
def test_a_short_sequence_has_none(count):
    assert rows(find_repeats(codes(dna(count)))) == []


@pytest.mark.parametrize(("length", "spacing"), [(8, 2), (20, 8), (32, 64)])
def test_both_strands_have_the_same_seeds(length, spacing):
    def positions(text):
        found = np.zeros(len(text), np.int64)
        return found[: sampled(new_matcher(codes(text), length, spacing), -5, 9999, found)]

    forward, reverse = positions(dna(4000)), positions(reverse_complement(dna(4000)))
    assert forward.tolist() == (4000 - length - reverse[::-1]).tolist()
    assert 0.6 < len(forward) * spacing / 4000 < 1.5


def test_extension_keeps_to_its_bounds_on_any_diagonal():
    bases, ends = codes(b"AT" * 100), np.zeros(2, np.int64)
    matcher, lengths = new_matcher(bases), []
    for diagonal in range(-210, 420, 3):
        for position in range(-7, 220, 13):
            extended(matcher, diagonal, position, position - 50, ends)
            assert position - 50 <= ends[0] <= position <= ends[1]
            if ends[0] < ends[1]:
                assert agreement(bases, *ends, diagonal) == 1
                lengths.append(ends[1] - ends[0])
    assert max(lengths) > 150


@pytest.mark.parametrize(
    "forged",
    [
        [(10, 20, -11)],
        [(10, 20, 0)],
        [(10, 12, 20)],
        [(10, 20, 18)],
        [(20, 10, -1)],
        [(-1, 5, -1)],
        [(10, 101, -1)],
        [(10, 20, -1), (19, 30, -1)],
        [(10, 20, -(1 << 31))],
    ],
)
def test_unsafe_repeats_are_refused(forged):
    with pytest.raises(CorruptError):
        covered(Repeats(*np.array(forged, np.int32).T.copy()), 100)


def test_the_widest_safe_repeats_pass():
    repeats = Repeats(*np.array([(10, 20, 19), (20, 100, -20)], np.int32).T.copy())
    assert covered(repeats, 100).tolist() == [False] * 10 + [True] * 90


def test_bad_arguments_are_named():
    with pytest.raises(OptionError, match="base 0 is 65"):
        find_repeats(np.frombuffer(b"ACGT", np.uint8))
    with pytest.raises(TypeError, match="flat array of uint8"):
        find_repeats(np.zeros(4))
    with pytest.raises(OptionError, match="seed_length"):
        find_all_repeats(codes(b"ACGT"), 32)
    for name, value in [("seed_length", 21), ("spacing", 1), ("ways", 0)]:
        with pytest.raises(OptionError, match=name):
            new_matcher(codes(b"ACGT"), **{name: value})
