"""Codes the CIGARs' edits base by base, mixing what several contexts predict.

It learns what listed edits cannot: the variants at each place, and the errors that an instrument
makes after certain bases. One routine serves both directions.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, kernel, routine, step
from dnacodecs.kernels.adaptive import Channel, code_bit
from dnacodecs.kernels.primitives import as_buffer, popcount, shift_right, stack_buffer
from dnacodecs.reads.cigar import (
    DELETION,
    FIRST_EDIT,
    INSERTION,
    LAST_EDIT,
    PLACE,
    ROW,
    SPAN,
    START,
    STOP,
    SUBSTITUTION,
    Bases,
    Cigars,
    append_base,
    word_on,
)
from dnacodecs.reads.cigar_reader import Building, Parsed, take_unaligned

_INPUTS = 6
_TABLE_BITS = 18
# The questions: is there an edit, is it a gap, is that a deletion, and two each for the base of a
# substitution and of an insertion.
_EDITED, _GAP, _DELETED, _CHANGE, _NODES = 0, 1, 2, 3, 8
#: Logits are in 128ths of a bit.
_MOST_LOGIT = 2047
_MOST_SEEN = 1023
_CONFIDENCES = 8
_MULTIPLIER = 0x2545_F491_4F6C_DD1D


def _probabilities() -> I32:
    """65536 / (1 + 2**(-x / 128)) for x from -2047 to 2047, by integers alone."""
    odds, upper = 1 << 32, []
    for _ in range(_MOST_LOGIT + 1):
        upper.append(min((1 << 48) // ((1 << 32) + odds), 65535))
        odds = odds * 4271771996 >> 32
    return np.array([65536 - one for one in upper[:0:-1]] + upper, np.int32)


_SQUASH = _probabilities()
_STRETCH = (np.searchsorted(_SQUASH, 16 * np.arange(4096) + 8) - _MOST_LOGIT).astype(np.int32)
_RATES = (131072 // (2 * np.arange(_MOST_SEEN + 1) + 3)).astype(np.int32)
_CONFIDENCE = np.searchsorted([1, 2, 3, 5, 9, 24, 96], np.arange(_MOST_SEEN + 1), "right")


class Modeller(Struct):
    channel: Channel
    source: Bases
    #: A counter is `(probability of a 1, in 21 bits, less a half) << 10 | times seen`.
    counters: I32
    weights: I32
    slots: I64
    # Of the segment so far: its bases, its steps at two bits each, and a hash of its last edits.
    bases: int = 0
    steps: int = 0
    last_edit: int = 0
    edits: int = 0


def new_modeller(channel: Channel, source: Bases) -> Modeller:
    weights = np.full(_NODES * 4 * _INPUTS * _CONFIDENCES, 1 << 14, np.int32)
    counters = np.zeros(_INPUTS * _NODES << _TABLE_BITS, np.int32)
    return Modeller(channel, source, counters, weights, np.zeros(_INPUTS, np.int64))


@step
def _slot(context: int) -> int:
    return shift_right(context * _MULTIPLIER, 64 - _TABLE_BITS)


@step
def _choose_slots(model: Modeller, place: int, ahead: int, cycle: int) -> None:
    """`ahead` is the source's next four bases, and `cycle` the position in the read."""
    slots, last, steps = model.slots, model.steps & 3, model.steps
    recent = popcount((steps | steps >> 1) & 0x5555_5555_5555)
    slots[0] = place + (last << 16) & (1 << _TABLE_BITS) - 1
    slots[1] = place + _slot(model.edits) & (1 << _TABLE_BITS) - 1
    slots[2] = (min(cycle, 511) << 3 | min(recent, 7)) << 2 | ahead & 3
    slots[3] = ((model.bases & 0x3F) << 6 | ahead & 0x3F) << 2 | last
    slots[4] = (model.bases & 0x3FF) << 8 | ahead
    slots[5] = ((steps & 0xFF) << 4 | min(recent, 15)) << 4 | (model.bases & 3) << 2 | ahead & 3


@step
def _counter_at(model: Modeller, node: int, which: int) -> int:
    # The first question is asked of every base, so its counters lie together.
    slot = which << _TABLE_BITS | model.slots[which]
    return slot if node == _EDITED else (_INPUTS << _TABLE_BITS) + (_NODES - 1) * slot + node - 1


@step
def _ask(model: Modeller, node: int, bit: int) -> int:
    logits, chosen = stack_buffer(np.int64, _INPUTS), stack_buffer(np.int64, _INPUTS)
    first, total = (4 * node + (model.steps & 3)) * _INPUTS, 0
    for which in range(_INPUTS):
        counter = model.counters[_counter_at(model, node, which)]
        logits[which] = as_buffer(_STRETCH)[(counter >> 19) + 2048]
        chosen[which] = (first + which) * _CONFIDENCES + as_buffer(_CONFIDENCE)[counter & 1023]
        total += logits[which] * model.weights[chosen[which]]
    one = as_buffer(_SQUASH)[min(max(total >> 16, -_MOST_LOGIT), _MOST_LOGIT) + _MOST_LOGIT]
    bit = code_bit(model.channel, bit, one)
    error = (bit << 16) - one
    for which in range(_INPUTS):
        model.weights[chosen[which]] += logits[which] * error + (1 << 15) >> 16
        at = _counter_at(model, node, which)
        seen, belief = model.counters[at] & 1023, model.counters[at] >> 10
        if not seen:
            belief = (one << 5) - (1 << 20)
        out = (1 << 20) - 1 if bit else -(1 << 20)
        belief += (out - belief) * as_buffer(_RATES)[min(seen + 1, _MOST_SEEN)] >> 16
        model.counters[at] = belief << 10 | min(seen + 1, _MOST_SEEN)
    return bit


@routine
def _ask_rare(model: Modeller, node: int, bit: int) -> int:
    return _ask(model, node, bit)


@routine
def _code_edit(model: Modeller, kind: int, change: int) -> tuple[int, int]:
    """An edit's kind, and its base XOR the source's."""
    if not _ask_rare(model, _GAP, int(kind != SUBSTITUTION)):
        kind = SUBSTITUTION
    elif _ask_rare(model, _DELETED, int(kind == DELETION)):
        return DELETION, 0
    else:
        kind = INSERTION
    if _ask_rare(model, _CHANGE + 2 * kind, int(change == 2)):
        return kind, 2
    return kind, 1 + 2 * _ask_rare(model, _CHANGE + 2 * kind + 1, int(change == 3))


@routine
def _code_segment(model: Modeller, cigars: Cigars, row: int, first: int, out: Bases) -> bool:
    """Code a segment of the read that starts at `first`. A decoder adds its bases to `out`."""
    at, stop, place = cigars.rows[row + START], cigars.rows[row + STOP], cigars.rows[row + PLACE]
    end, edit = place + cigars.rows[row + SPAN], cigars.rows[row + FIRST_EDIT]
    model.bases = model.steps = model.last_edit = model.edits = 0
    while at < stop and place < end:
        ahead = word_on(model.source, place) & (1 << 2 * min(end - place, 4)) - 1
        _choose_slots(model, place, ahead, at - first)
        listed = cigars.edits[edit] if edit < cigars.rows[row + LAST_EDIT] else -1
        base, kind = ahead & 3, -1
        if _ask(model, _EDITED, int(listed >> 4 == at)):
            kind, change = _code_edit(model, listed >> 2 & 3, listed & 3 ^ base)
            base, edit = base ^ change, edit + 1
            latest = (place << 4 | kind << 2 | change) & 0xFFF_FFFF
            model.edits, model.last_edit = model.last_edit << 28 | latest, latest
        model.steps = model.steps << 2 | kind + 1
        place += kind != INSERTION
        if kind != DELETION:
            model.bases, at = model.bases << 2 | base, at + 1
            if model.channel.decoding:
                append_base(out, base)
    return at == stop and place == end


@kernel
def encode_edits(model: Modeller, cigars: Cigars, bounds: I64) -> None:
    read = 0
    for row in range(0, ROW * cigars.segments, ROW):
        while bounds[read + 1] <= cigars.rows[row + START]:
            read += 1
        _code_segment(model, cigars, row, bounds[read], model.source)


@kernel
def decode_reads(
    model: Modeller, parsed: Parsed, building: Building, first: int, stop: int
) -> bool:
    """Build the next reads. All before them have been built by the same model."""
    cigars = parsed.cigars
    for read in range(first, stop):
        for segment in range(parsed.first_segments[read], parsed.first_segments[read + 1]):
            take_unaligned(building, cigars.rows[ROW * segment + START] - building.out.size)
            if not _code_segment(model, cigars, ROW * segment, parsed.bounds[read], building.out):
                return False
        take_unaligned(building, parsed.bounds[read + 1] - building.out.size)
    return True
