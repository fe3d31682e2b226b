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
LAG = 24
_BELIEF_BITS = 30
_SLIP = 12
_LEAVE = 12
_ENTER = 12
_START = 4
_RSTOP = 4
_RSTART = 4
_STOP = 230
_PRIOR = 12
_MEMORY = 1500
_WORTH_LEARNING = 4
_SEEDED = 10


def _signal_moves() -> I64:
    """For each codon just seen, the part of each state that leaves or enters a gene, of 65536."""
    leaving, entering = moves = np.zeros((2, 64, 8), np.int64)
    for table, state, part, codons in [
        (entering, 0, 65536 >> _START, "ATG"),
        (entering, 0, _ALT, "GTG TTG"),
        (leaving, 0, _STOP << 8, "TAA TAG TGA"),
        (entering, 3, 65536 >> _RSTOP, "TTA CTA TCA"),
        (leaving, 3, 65536 >> _RSTART, "CAT"),
        (leaving, 3, _ALT, "CAC CAA"),
    ]:
        for codon in codons.split():
            table[int(codon.translate(str.maketrans("ACGT", "0123")), 4), state] = part
    # Introns, frameshifts and the ends of contigs come with no signal.
    leaving[:, :NONCODING] += 65536 >> _LEAVE
    entering[:, :NONCODING] += 65536 >> _ENTER
    return aligned(moves, np.int64)


_ALT = 300
#: The state that each follows, a hex digit each, from the right.
_PREDECESSORS = 0x7643_5102


class Frames(Struct):
    """Rows have 8 lanes, of which 7 are states."""

    order: int
    moves: I64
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
    emissions = np.full((4**order // 16, 16, 8, 4), 16383, np.uint16)
    # Genes avoid stop codons and tend to begin codons with G. This much tells the states apart.
    lean = _SEEDED * 164
    emissions[:, :, 0] = [16383, 16383 - lean, 16383 + 2 * lean, 16383 - lean]
    emissions[:, :, 5] = emissions[0, 0, 0, ::-1]
    emissions[:, 0b1100, 2] = [2047, 30720, 2047, 30720]
    emissions[:, 0b1110, 2] = [2047, 21162, 21162, 21162]
    for context in (0b1111, 0b0111, 0b1101):
        emissions[:, context, 5] = [2047, 21162, 21162, 21162]
    belief = aligned(np.array([(1 << _BELIEF_BITS) // STATES] * STATES + [0]), np.int64)
    evidence = np.zeros(8 * 4**order, np.uint16)
    return Frames(order, _signal_moves(), as_shares(emissions), evidence, belief)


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
    entering = _times(splat(np.int64, 8, belief[NONCODING]), load(frames.moves, 512 + 8 * codon, 8))
    gains = (entering - _times(belief, load(frames.moves, 8 * codon, 8))) >> 16
    belief += choose(states == NONCODING, -total(gains), gains)
    return choose(states < STATES, belief + (1 << (_BELIEF_BITS - 4 - _SLIP)), 0)


@step
def follow_base(frames: Frames, history: History) -> None:
    """Revise the belief by the newest base."""
    row = load(frames.emissions, last(history.forward >> 2, frames.order) * 8, 8)
    chances = ((row >> 16 * (history.forward & 3)) & 0xFFFF) + 16
    belief = _times(load(frames.belief, 0, 8), chances) >> 16
    scale = divide32(1 << 31, share_of(frames.expected, history.forward & 3) | 1)
    belief = _next_states(
        frames, _times(belief, splat(np.int64, 8, scale)) >> 16, history.forward & 63
    )
    store(frames.belief, 0, belief)
    best = highest((belief << 3) | lane_numbers(np.int64, 8))
    frames.likeliest = best & 7
    percent = (best * 100) >> (_BELIEF_BITS + 3)
    frames.certainty = (percent >= 60) + (percent >= 85) + (percent >= 97)


@step
def _learn(frames: Frames, word: int, state: int, weight: int) -> None:
    at = last(word >> 2, frames.order) * 8 + state
    evidence = frames.evidence[at] = min(frames.evidence[at] + weight, 16 * _MEMORY)
    rate = divide32(weight << 15, evidence + 16 * _PRIOR)
    frames.emissions[at] = moved_towards(frames.emissions[at], word & 3, rate)


@step
def lagging_words(history: History) -> tuple[int, int]:
    """The base to learn now, lowest in a word of its context: on this strand, then the other."""
    return history.forward >> 2 * (LAG - 1), first(history.reverse, LAG)


@step
def learn_frames(frames: Frames, history: History) -> None:
    forward, reverse = lagging_words(history)
    state = frames.likeliest
    weight = frames.belief[state] >> (_BELIEF_BITS - 4)
    _learn(frames, forward, state, weight)
    _learn(frames, reverse, mirrored(state), weight)
