"""Finds the match that a walk along a hash chain would find, without the walk.

The positions of each hash lie side by side, each with a signature of the six bytes after those
hashed. So a search compares many candidates at once, and reads the text of only a few.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.deflate import presets
from dnacodecs.deflate.blocks import MAX_MATCH, WINDOW, distance_of, length_of
from dnacodecs.deflate.presets import Preset
from dnacodecs.kernels import I32, U8, U16, U32, Struct, routine, step
from dnacodecs.kernels.primitives import (
    as_buffer,
    bit_length,
    choose,
    highest,
    lane_bits,
    load,
    prefetch,
    read_as,
    splat,
    trailing_zeros,
)

#: The index is laid out for so much text at a time, and filled in batches that stay in the cache.
_CHUNK, _BATCH = 1 << 18, 4096
#: How far past a token's start its searches may look.
_AHEAD = 2 * MAX_MATCH + 8
_CAPACITY = WINDOW + MAX_MATCH + _CHUNK
_BUCKETS = 1 << 16
_LANES = 32
#: A signature has four bits for each byte, above eight that are zero.
_SIGNED_BYTES = 6
_AT_ONCE = 128
#: The top bit of each byte's four, over a candidate's number. Zeros mask what lies before them.
_RANKS = np.array([0] * _LANES + [0x8888_8800 | n for n in range(1, _AT_ONCE + 1)], np.uint32)
#: How far a correction counts candidates.
_MAX_HOPS = 4096


def _crc_tables() -> U16:
    """What each of four bytes adds to the low bits of a CRC-32C that starts from zero."""
    crc = (np.arange(256) << 8 * np.arange(4)[:, None]).ravel()
    for _ in range(32):
        crc = crc >> 1 ^ (crc & 1) * 0x82F6_3B78
    return crc.astype(np.uint16)


_CRC = _crc_tables()


class Index(Struct):
    preset: Preset
    text: U8
    #: For each position of the text, whether the compressor did not hash it.
    skipped: U8
    #: For each position from `base`: its hash, its slot, and how many candidates lie before that.
    hashes: U16
    slots: I32
    reaches: U16
    #: For each slot, a position's low 16 bits and its signature.
    sources: U16
    signatures: U32
    #: For each hash, the next free slot and the first that is still within the window.
    tops: I32
    bottoms: I32
    #: The latest position of each hash of three bytes, up to `triples_stop`.
    triples: I32
    #: How many bytes are hashed.
    width: int
    #: The positions that have room are from `base` to `stop`. Those before `filled` are in.
    base: int = 0
    filled: int = 0
    stop: int = 0
    triples_stop: int = 0
    signature: int = 0


def new_index(preset: Preset, text: U8) -> Index:
    slots = _CAPACITY + 2 * _LANES
    return Index(
        preset,
        text,
        np.zeros(len(text), np.uint8),
        np.empty(_CAPACITY, np.uint16),
        np.empty(_CAPACITY, np.int32),
        np.empty(_CAPACITY, np.uint16),
        np.empty(slots, np.uint16),
        np.empty(slots, np.uint32),
        np.empty(_BUCKETS, np.int32),
        np.empty(_BUCKETS, np.int32),
        np.zeros(WINDOW, np.int32),
        3 if preset.hash <= presets.SHIFT_6 else 4,
    )


@step
def _mix_pair(low: int, high: int) -> int:
    return -6069 * low - 26703 * high


@step
def _hash_all(preset: Preset, text: U8, hashes: U16) -> None:
    bits, mask = preset.hash_bits, (1 << preset.hash_bits) - 1
    if preset.hash <= presets.SHIFT_6:
        factor = 32 if preset.hash == presets.SHIFT_5 else 64
        for at in range(len(hashes)):
            hashes[at] = ((text[at] * factor ^ text[at + 1]) * factor ^ text[at + 2]) & mask
    elif preset.hash == presets.CRC:
        for at in range(len(hashes)):
            low = _CRC[text[at]] ^ _CRC[256 + text[at + 1]]
            hashes[at] = (low ^ _CRC[512 + text[at + 2]] ^ _CRC[768 + text[at + 3]]) & mask
    elif preset.hash == presets.PAIRS:
        for at in range(len(hashes)):
            mixed = _mix_pair(read_as(np.int16, text, at), read_as(np.int16, text, at + 2))
            hashes[at] = _mix_pair(mixed, mixed >> 16) & mask
    else:
        factor = 0x9E37_79B1 if preset.hash == presets.GOLDEN else 0x1E35_A7BD
        for at in range(len(hashes)):
            word = text[at] | text[at + 1] << 8 | text[at + 2] << 16 | text[at + 3] << 24
            hashes[at] = (word * factor & 0xFFFF_FFFF) >> 16 >> ((16 - bits) & 15)


@step
def _signed(signature: int, byte: int) -> int:
    return (signature >> 4 | (byte + (byte >> 4)) << 28) & 0xFFFF_FF00


@routine
def _lay_out(index: Index, base: int, stop: int) -> None:
    """Give each hash the slots that its positions need, in time that follows their number."""
    hashes, tops, bottoms = index.hashes[0 : stop - base], index.tops, index.bottoms
    _hash_all(index.preset, index.text[base:], hashes)
    is_sparse = len(hashes) < _BUCKETS // 4
    buckets = len(hashes) if is_sparse else 1 << index.preset.hash_bits
    for at in range(buckets):
        bottoms[hashes[at] if is_sparse else at] = 0
    for at in range(len(hashes)):
        bottoms[hashes[at]] -= 1
    free = _LANES
    for at in range(buckets):
        bucket = hashes[at] if is_sparse else at
        count = bottoms[bucket]
        if count <= 0:
            tops[bucket] = bottoms[bucket] = free
            free -= count
    index.base = index.filled = base
    index.stop = stop
    for at in range(_SIGNED_BYTES - 1):
        index.signature = _signed(index.signature, index.text[base + index.width + at])


@step
def _place(index: Index, at: int) -> None:
    bucket = index.hashes[at]
    index.slots[at] = slot = index.tops[bucket]
    index.tops[bucket] = slot + 1 - index.skipped[index.base + at]


@step
def _sign(index: Index, at: int) -> None:
    position, slot = index.base + at, index.slots[at]
    byte = index.text[position + index.width + _SIGNED_BYTES - 1]
    index.signatures[slot] = index.signature = _signed(index.signature, byte)
    index.sources[slot] = position


@step
def _measure(index: Index, at: int) -> None:
    old = at - index.preset.window - 1
    if old >= 0:
        index.bottoms[index.hashes[old]] = index.slots[old] + 1 - index.skipped[index.base + old]
    index.reaches[at] = index.slots[at] - index.bottoms[index.hashes[at]]


@routine
def _fill(index: Index, stop: int) -> None:
    """In one loop, each step's loads would wait for the others' stores, for twice the time."""
    first, last = index.filled - index.base, stop - index.base
    for at in range(first, last):
        _place(index, at)
    for at in range(first, last):
        _sign(index, at)
    for at in range(first, last):
        _measure(index, at)
    index.filled = stop


@step
def forget(index: Index) -> None:
    """Have the next `advance` start afresh."""
    index.stop = 0


@step
def advance(index: Index, position: int, floor: int, end: int) -> None:
    """Get ready to predict a token here, from text that lies between `floor` and `end`."""
    if index.stop < min(position + _AHEAD, end):
        base = max(floor, position - WINDOW - MAX_MATCH)
        _lay_out(index, base, min(position + _CHUNK, end))
    # Where a compressor skips, what it hashes next depends on this token.
    if index.preset.indexed < MAX_MATCH:
        for at in range(index.filled - index.base, position + 1 - index.base):
            _place(index, at)
            _sign(index, at)
            _measure(index, at)
        index.filled = position + 1
    elif index.filled < position + _AHEAD:
        _fill(index, min(position + _BATCH, index.stop))


@step
def skip(index: Index, position: int, length: int) -> None:
    """Mark what the compressor does not hash of a token."""
    if length > index.preset.indexed:
        for at in range(position + index.preset.head, position + length - index.preset.tail):
            index.skipped[at] = 1


@step
def match_length(text: U8, source: int, position: int, longest: int) -> int:
    length = 0
    while True:
        same = lane_bits(
            load(text, source + length, _LANES) == load(text, position + length, _LANES)
        )
        length += trailing_zeros(~same)
        if same != (1 << _LANES) - 1 or length >= longest:
            return min(length, longest)


@step
def _source(index: Index, slot: int, position: int) -> int:
    return position - ((position - index.sources[slot]) & 0xFFFF)


@step
def _likeliest(index: Index, slot: int, count: int) -> tuple[int, int]:
    """The nearest candidate whose signature agrees for longest, and for how many bytes."""
    signatures, best = index.signatures, splat(np.uint32, _LANES, 0)
    for back in range(_LANES, count + _LANES, _LANES):
        prefetch(index.sources, slot - back + _LANES // 2)
        difference = load(signatures, slot - back, _LANES) ^ signatures[slot]
        agreed = (difference - 1) & (difference ^ 0xFFFF_FFFF)
        score = agreed & load(as_buffer(_RANKS), _LANES + count - back, _LANES)
        best = choose(score > best, score, best)
    top = highest(best)
    return slot - count - 1 + (top & 255), bit_length(top >> 8) >> 2


@routine
def _improve(index: Index, position: int, count: int, match: int, nice: int) -> int:
    """Go through all the candidates for a longer match than this. Lengths stop at `nice`."""
    text, signatures, width = index.text, index.signatures, index.width
    oldest = _source(index, index.slots[position - index.base] - count, position)
    best, newest = length_of(match), position - distance_of(match)
    slots, reaches = index.slots[position - index.base :], index.reaches[position - index.base :]
    offset, top, bottom, own = 0, slots[0], slots[0] - count, signatures[slots[0]]
    while best < nice:
        # A longer match also has the bytes where this one fails, whose signature is more telling.
        wanted = max(0, min(best + 1 - width - _SIGNED_BYTES, index.filled - 1 - position))
        if wanted != offset and top - bottom > _LANES and reaches[wanted] <= 4 * reaches[0]:
            offset, top, own = wanted, slots[wanted], signatures[slots[wanted]]
            bottom = top - reaches[offset]
        mask = (1 << 8 + 4 * min(best + 1 - offset - width, _SIGNED_BYTES)) - 1
        top -= _LANES
        found = lane_bits((load(signatures, top, _LANES) ^ own) & mask == 0)
        found &= -1 << max(bottom - top, 0)
        # The farthest come first, since in a run of one byte each nearer one is shorter.
        least, start = best + 1, newest
        while found:
            source = _source(index, top + trailing_zeros(found), position + offset) - offset
            found &= found - 1
            if text[source + least - 1] == text[position + least - 1] and oldest <= source < start:
                length = match_length(text, source, position, nice)
                if length >= least:
                    best, least, newest = length, length, source
        if top <= bottom or _source(index, top, position + offset) - offset <= oldest:
            break
    return best << 16 | position - newest


@routine
def search(index: Index, position: int, limit: int, shortest: int, depth: int) -> int:
    """The best match of at least `shortest` bytes that ends by `limit`, as a token, or 0."""
    longest, width = min(limit - position, MAX_MATCH), index.width
    shortest = max(shortest, width)
    count = min(index.reaches[position - index.base], depth) if longest >= shortest else 0
    if count == 0:
        return 0
    nice = max(min(index.preset.nice, longest), shortest)
    slot, agreed = _likeliest(index, index.slots[position - index.base], min(count, _AT_ONCE))
    is_bound = agreed < _SIGNED_BYTES and count <= _AT_ONCE
    if is_bound and width + agreed < shortest:
        return 0
    source, match = _source(index, slot, position), (shortest - 1) << 16
    length = match_length(index.text, source, position, nice)
    if is_bound and length >= width + agreed:
        return width + agreed << 16 | position - source
    if length >= max(shortest, width + agreed):
        match = length << 16 | position - source
    match = _improve(index, position, count, match, nice)
    distance = distance_of(match)
    if distance and length_of(match) == nice:
        return match_length(index.text, position - distance, position, longest) << 16 | distance
    return match if distance else 0


@routine
def search_triple(index: Index, position: int) -> int:
    """The match of three bytes that libdeflate's table of one position for each hash gives."""
    text, source = index.text, 0
    for at in range(max(index.triples_stop, index.base, position - WINDOW), position + 1):
        bucket = (read_as(np.uint32, text, at) & 0xFF_FFFF) * 0x1E35_A7BD >> 17 & 0x7FFF
        source, index.triples[bucket] = index.triples[bucket], at
    index.triples_stop = position + 1
    if (
        source < max(index.base, position - WINDOW + 1)
        or match_length(text, source, position, 3) < 3
    ):
        return 0
    return 3 << 16 | position - source


@routine
def hop(index: Index, position: int, length: int, distance: int, hops: int) -> int:
    """Go through the candidates that match for `length`, to the one at a distance or after so many
    hops. Gives `hops << 16 | distance`, or 0 if there is none."""
    if length < index.width:  # The hash would take in a byte that may lie past the text.
        return 0
    text, slot, passed = index.text, index.slots[position - index.base], 0
    for back in range(min(index.reaches[position - index.base], _MAX_HOPS)):
        source = _source(index, slot - 1 - back, position)
        if text[source + length - 1] != text[position + length - 1]:
            continue
        if match_length(text, source, position, length) == length:
            if passed == hops or position - source == distance:
                return passed << 16 | position - source
            passed += 1
    return 0
