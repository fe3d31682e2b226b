"""Opens a payload, and finds which of its frames are coded and which are plain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs import CorruptError
from dnacodecs.kernels import I32, U8, Struct, step
from dnacodecs.kernels.framed.reader import FRAME_BITS, MAX_FRAMES, Framed, open_payload

#: The flag in the first byte of a payload that has plain frames.
MIXED = 0x80


class Window(Struct):
    #: The coded frames, as a window of their own.
    framed: Framed
    #: How many frames before each are coded, and how many in all.
    ranks: I32
    #: Where in the payload the plain frames start.
    plain_start: int


@step
def is_coded(window: Window, frame: int) -> bool:
    return window.ranks[frame + 1] > window.ranks[frame]


@step
def plain_offset(window: Window, frame: int) -> int:
    return window.plain_start + ((frame - window.ranks[frame]) << window.framed.frame_bits - 2)


def open_window(
    payload: U8, count: int, may_skip: bool, load: Callable[..., None] | None = None
) -> Window:
    """`load` is as for `open_payload`."""
    need = load or (lambda ranges: None)
    need([(0, min(len(payload), 1))])
    if not (may_skip and len(payload) and payload[0] & MIXED):
        framed = open_payload(payload, count, 0, load)
        return Window(framed, np.arange(len(framed.starts), dtype=np.int32), len(payload))
    frame_bits = payload.item(0) - MIXED
    frames = -(-count >> frame_bits)
    front = 1 + (frames + 7) // 8
    if frame_bits not in FRAME_BITS or frames > MAX_FRAMES or front > len(payload):
        raise CorruptError("the payload has a frame size that is not valid, or ends too soon")
    need([(0, front)])
    flags = np.unpackbits(payload[1:front], bitorder="little")
    ranks = np.zeros(frames + 1, np.int32)
    np.cumsum(flags[:frames], out=ranks[1:])
    coded = (ranks.item(-1) << frame_bits) - (
        -count % (1 << frame_bits) if flags[frames - 1] else 0
    )
    plain_start = len(payload) - (count - coded + 3) // 4
    if not coded or flags[frames:].any() or plain_start < front:
        raise CorruptError("the payload's list of coded frames is not valid")
    framed = open_payload(payload[:plain_start], coded, 0, load, skip=front)
    if framed.frame_bits != frame_bits:
        raise CorruptError("the payload has two sizes of frame")
    return Window(framed, ranks, plain_start)
