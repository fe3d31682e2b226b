"""A hidden Markov model of the reading frame, which learns the genome's codons as it goes.

States 0-2 are the codon position of the next base in a gene on this strand. States 3-5 are the
same in a gene on the other strand, met backwards, so that state `5 - s` mirrors state `s`.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U16, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    divide32,
    highest,
    lane_numbers,
    load,
    reinterpret,
    shuffle,
    splat,
    store,
    total,
)

from ._fixed import moved_towards, share_of
from ._history import History, first, last
from ._tables import aligned, as_shares

STATES = 7
NONCODING = 6
#: A base is learned this much later, when its state is clearer. A multiple of 3, so that the
#: belief about the next base also holds for it.
_LAG = 24
_BELIEF_BITS = 30
#: Every state gains this much at each base, so that none is ever ruled out.
_LEAST_BELIEF = 1 << 10
#: The state that each follows, a hex digit each, from the right.
_PREDECESSORS = 0x7643_5102
#: What the first guesses are worth, and the most evidence that is kept, in sixteenths of a base.
_FIRST_EVIDENCE, _MOST_EVIDENCE = 16 * 30, 16 * 4000


def _number(word: str) -> int:
    return int(word.translate(str.maketrans("ACGT", "0123")), 4)


def _moves() -> tuple[I64, I64]:
    """By the codon just seen, the chances of leaving and entering a gene's states, out of 65536."""
    # Introns, frameshifts and the ends of contigs come with no signal.
    leaving, entering = np.zeros((2, 64, 8), np.int64)
    leaving[:, :NONCODING], entering[:, :NONCODING] = 4, 64
    for table, state, chance, codons in [
        (entering, 0, 4096, "ATG"),
        (entering, 0, 300, "GTG TTG"),
        (leaving, 0, 58880, "TAA TAG TGA"),
        (entering, 3, 2048, "TTA CTA TCA"),
        (leaving, 3, 2048, "CAT"),
        (leaving, 3, 300, "CAC CAA"),
    ]:
        table[[_number(codon) for codon in codons.split()], state] += chance
    return aligned(leaving, np.int64), aligned(entering, np.int64)


def _first_emissions(order: int) -> I64:
    """Genes avoid stop codons and tend to begin codons with G, which tells the states apart."""
    emissions = np.full((4**order // 16, 16, 8, 4), 16383, np.uint16)
    emissions[:, :, 0] = [16383, 14743, 19663, 14743]
    emissions[:, :, 5] = emissions[0, 0, 0, ::-1]
    emissions[:, _number("TA"), 2] = [2047, 30720, 2047, 30720]
    for state, context in [(2, "TG"), (5, "TT"), (5, "CT"), (5, "TC")]:
        emissions[:, _number(context), state] = [2047, 21162, 21162, 21162]
    return as_shares(emissions)


class Frames(Struct):
    """Rows have 8 lanes, of which 7 are states."""

    order: int
    leaving: I64
    entering: I64
    #: For each context, a row of shares that add up to 65536.
    emissions: I64
    #: How many bases each has learned from, in sixteenths.
    evidence: U16
    belief: I64
    #: The shares last given for the next base.
    expected: int = 0
    likeliest: int = NONCODING
    #: How sure the likeliest state is, from 0 to 3.
    certainty: int = 0


def new_frames(order: int) -> Frames:
    belief = aligned(np.array([(1 << _BELIEF_BITS) // STATES] * STATES + [0]), np.int64)
    evidence = np.zeros(8 * 4**order, np.uint16)
    return Frames(order, *_moves(), _first_emissions(order), evidence, belief)


@step
def mirrored(state: int) -> int:
    return choose(state == NONCODING, NONCODING, 5 - state)


@step
def _times(left: Vector, right: Vector) -> Vector:
    """The product of lanes under 2 ** 32. The masks let any CPU use its quick multiplication."""
    return (left & 0xFFFF_FFFF) * (right & 0xFFFF_FFFF)


@step
def expect_base(frames: Frames, history: History) -> int:
    """Shares that add up to about 32768."""
    row = load(frames.emissions, last(history.forward, frames.order) * 8, 8)
    weights = load(frames.belief, 0, 8) >> (_BELIEF_BITS - 15)
    # Each state's weight goes under all four of its shares.
    weights |= weights << 16
    weights |= weights << 32
    products = convert(np.uint32, reinterpret(np.uint16, row))
    products *= convert(np.uint32, reinterpret(np.uint16, weights))
    frames.expected = total(reinterpret(np.int64, convert(np.uint16, products >> 16) + 2))
    return frames.expected


@step
def _rotated(belief: Vector) -> Vector:
    return shuffle(belief, splat(np.int64, 8, _PREDECESSORS) >> lane_numbers(np.int64, 8) * 4)


@step
def skip_base(frames: Frames) -> None:
    """Keep step with the codons, without looking at the base."""
    store(frames.belief, 0, _rotated(load(frames.belief, 0, 8)))


@step
def _next_states(frames: Frames, belief: Vector, codon: int) -> Vector:
    states, belief = lane_numbers(np.int64, 8), _rotated(belief)
    outside = splat(np.int64, 8, belief[NONCODING])
    entering = _times(outside, load(frames.entering, 8 * codon, 8))
    gains = (entering - _times(belief, load(frames.leaving, 8 * codon, 8))) >> 16
    belief += choose(states == NONCODING, -total(gains), gains)
    return choose(states < STATES, belief + _LEAST_BELIEF, 0)


@step
def follow_base(frames: Frames, history: History) -> None:
    """Revise the belief by the newest base."""
    row = load(frames.emissions, last(history.forward >> 2, frames.order) * 8, 8)
    chances = ((row >> 16 * (history.forward & 3)) & 0xFFFF) + 16
    belief = _times(load(frames.belief, 0, 8), chances) >> 16
    scale = divide32(1 << 31, share_of(frames.expected, history.forward & 3) | 1)
    belief = _times(belief, splat(np.int64, 8, scale)) >> 16
    belief = _next_states(frames, belief, history.forward & 63)
    store(frames.belief, 0, belief)
    best = highest((belief << 3) | lane_numbers(np.int64, 8))
    frames.likeliest = best & 7
    percent = (best * 100) >> (_BELIEF_BITS + 3)
    frames.certainty = (percent >= 60) + (percent >= 85) + (percent >= 97)


@step
def _learn(frames: Frames, word: int, state: int, weight: int) -> None:
    at = last(word >> 2, frames.order) * 8 + state
    evidence = frames.evidence[at] = min(frames.evidence[at] + weight, _MOST_EVIDENCE)
    rate = divide32(weight << 15, evidence + _FIRST_EVIDENCE)
    frames.emissions[at] = moved_towards(frames.emissions[at], word & 3, rate)


@step
def lagging_words(history: History) -> tuple[int, int]:
    """The base to learn now, lowest in a word of its context: on this strand, then the other."""
    return history.forward >> 2 * (_LAG - 1), first(history.reverse, _LAG)


@step
def learn_frames(frames: Frames, history: History) -> None:
    forward, reverse = lagging_words(history)
    state = frames.likeliest
    weight = frames.belief[state] >> (_BELIEF_BITS - 4)
    _learn(frames, forward, state, weight)
    _learn(frames, reverse, mirrored(state), weight)
