"""How known compressors choose their tokens. The table is part of the format: only add to it."""

from __future__ import annotations

from dnacodecs.kernels import Struct

#: Hash functions. The first two read three bytes, and the others four.
SHIFT_5, SHIFT_6, GOLDEN, PRODUCT, CRC, PAIRS = range(6)
#: When a match gives way to a later one: never; to a longer one at the next byte; to one there
#: that scores better, or at either of the next two; to the following match, extended backwards; to
#: the rest of a long match that starts earlier.
GREEDY, LONGER, SCORED, SCORED_TWICE, BACKWARD, COVERED = range(6)


class Preset(Struct):
    hash: int
    #: A search looks at so many positions of the same hash, and stops at a match this long.
    depth: int
    nice: int
    lookahead: int = GREEDY
    #: A match of `lazy` bytes never gives way. After one of `good`, LONGER searches less.
    lazy: int = 258
    good: int = 258
    #: The greatest distance of any match, and of one of three bytes.
    window: int = 32768
    near: int = 0
    #: Of a match longer than `indexed`, only the first `head` and last `tail` bytes are hashed.
    indexed: int = 258
    head: int = 1
    tail: int = 0
    #: Whether a flush hashes what was passed over, as pigz's setting of a dictionary does.
    refills: bool = False
    #: Whether the shortest match is learned from mispredictions, as libdeflate varies it.
    adapts: bool = False
    hash_bits: int = 16


def _zlib(good: int, lazy: int, nice: int, depth: int, hash: int = SHIFT_5) -> Preset:
    bits = 15 if hash == SHIFT_5 else 16
    return Preset(hash, depth, nice, LONGER, lazy, good, 32505, 4096, hash_bits=bits)


def _zlib_fast(indexed: int, nice: int, depth: int, refills: bool) -> Preset:
    return Preset(
        SHIFT_5,
        depth,
        nice,
        window=32505,
        near=32505,
        indexed=indexed,
        refills=refills,
        hash_bits=15,
    )


def _libdeflate(lookahead: int, nice: int, depth: int) -> Preset:
    near = 4096 if lookahead == GREEDY else 8192
    return Preset(PRODUCT, depth, nice, lookahead, nice, window=32767, near=near, adapts=True)


def _zlib_ng(lookahead: int, nice: int, depth: int, **others: int) -> Preset:
    return Preset(GOLDEN, depth, nice, lookahead, window=32505, **others)  # type: ignore[arg-type]


#: The commonest come first, since they are tried in this order.
PRESETS = {
    "zlib 6": _zlib(8, 16, 128, 128),
    "zlib 9": _zlib(32, 258, 258, 4096),
    "zlib 1": _zlib_fast(4, 8, 4, False),
    "zlib 2": _zlib_fast(5, 16, 8, False),
    "zlib 3": _zlib_fast(6, 32, 32, False),
    "zlib 4": _zlib(4, 4, 16, 16),
    "zlib 5": _zlib(8, 16, 32, 32),
    "zlib 7": _zlib(8, 32, 128, 256),
    "zlib 8": _zlib(32, 128, 258, 1024),
    "pigz 1": _zlib_fast(4, 8, 4, True),
    "pigz 2": _zlib_fast(5, 16, 8, True),
    "pigz 3": _zlib_fast(6, 32, 32, True),
    "zlib 6, memLevel 9": _zlib(8, 16, 128, 128, SHIFT_6),
    "libdeflate 1": Preset(PRODUCT, 2, 32, window=32767, hash_bits=15),
    "libdeflate 2": _libdeflate(GREEDY, 10, 6),
    "libdeflate 3": _libdeflate(GREEDY, 14, 12),
    "libdeflate 4": _libdeflate(GREEDY, 30, 16),
    "libdeflate 5": _libdeflate(SCORED, 30, 16),
    "libdeflate 6": _libdeflate(SCORED, 65, 35),
    "libdeflate 7": _libdeflate(SCORED, 130, 100),
    "libdeflate 8": _libdeflate(SCORED_TWICE, 258, 300),
    "libdeflate 9": _libdeflate(SCORED_TWICE, 258, 600),
    "zlib-ng 1": _zlib_ng(GREEDY, 258, 1, indexed=0),
    "zlib-ng 2": _zlib_ng(GREEDY, 8, 4, indexed=4, tail=1),
    "zlib-ng 3": _zlib_ng(GREEDY, 16, 6, indexed=96, tail=1),
    "zlib-ng 4": _zlib_ng(GREEDY, 32, 24, indexed=192, tail=1),
    "zlib-ng 5": _zlib_ng(BACKWARD, 32, 32),
    "zlib-ng 6": _zlib_ng(BACKWARD, 128, 128),
    "zlib-ng 7": _zlib_ng(LONGER, 128, 256, lazy=32, good=8),
    "zlib-ng 8": _zlib_ng(LONGER, 258, 1024, lazy=128, good=32),
    "zlib-ng 9": Preset(SHIFT_5, 4096, 258, LONGER, window=32505, near=32505, hash_bits=15),
    "igzip 1": Preset(CRC, 1, 258, indexed=0, head=4, hash_bits=13),
    "igzip 2": Preset(CRC, 1, 258, indexed=0, head=4, hash_bits=15),
    "igzip 3": Preset(PAIRS, 1, 258, COVERED, hash_bits=15),
    "literals": Preset(SHIFT_5, 0, 258, hash_bits=15),
}
