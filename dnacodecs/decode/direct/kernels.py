"""The kernels that take a region from the file's pages to its letters, with no Python between."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import SLACK
from dnacodecs.formats.masks import Masks, count_bases
from dnacodecs.formats.renderer import Renderer, put_residues
from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.calls import address_of, call, struct_at
from dnacodecs.kernels.framed.spans import DONE, MOST_SPANS, Workspace, new_workspace
from dnacodecs.kernels.primitives import copy, prefetch, stack_buffer

#: The most residues that are rendered at once.
STEP = 1 << 16
NEVER = 1 << 60
# An interval is a range of one block's residues. Its first goes to the target, and the rest follow
# in a direction: 1, or -1 on the other strand. The last two fields are its handles' addresses.
START, STOP, TARGET, DIRECTION, WINDOW, BLOCK, INTERVAL_FIELDS = range(7)


class WindowHandle(Struct):
    """A window's bases: decoded already, or else to be had from its codec's kernel of spans."""

    packed: U8
    # The addresses of that kernel and of its first two arguments.
    entry: int = 0
    tables: int = 0
    pages: int = 0
    #: What regions have cost, as in `Workspace`. Threads may lose one another's additions.
    spent: int = 0
    #: From this cost on, the caller should think of decoding the whole window.
    review_at: int = NEVER
    #: The caller's clock at the last review.
    reviewed: int = -NEVER


class BlockHandle(Struct):
    masks: Masks
    #: Where the block's bases start in the window's.
    origin: int


class ThreadBuffer(Struct):
    """One thread's working memory."""

    work: Workspace
    letters: U8


def new_buffer() -> ThreadBuffer:
    return ThreadBuffer(new_workspace(STEP), np.empty(STEP + SLACK, np.uint8))


@routine
def _decode(window: WindowHandle, work: Workspace) -> bool:
    """The spans that the workspace lists."""
    arguments, work.cost = stack_buffer(np.int64, 3), 0
    arguments[0], arguments[1], arguments[2] = window.tables, window.pages, address_of(work)
    status = call(window.entry, address_of(arguments), 0, 0, 0)
    window.spent += work.cost
    return status == DONE


@step
def _ask(work: Workspace, block: BlockHandle, start: int, stop: int) -> tuple[int, int]:
    """List the span of bases among these residues, if any. Give the block's first and last."""
    first, last = count_bases(block.masks, start), count_bases(block.masks, stop)
    work.spans[2 * work.span_count] = block.origin + first
    work.spans[2 * work.span_count + 1] = block.origin + last
    work.span_count += first < last
    return first, last


@routine
def _read(
    buffer: ThreadBuffer, window: WindowHandle, block: BlockHandle, start: int, stop: int
) -> bool:
    """Up to `STEP` of a block's residues. It declines whatever is unusual, damage included."""
    packed, origin, work = window.packed, block.origin, buffer.work
    if not len(packed):
        work.span_count = 0
        first, last = _ask(work, block, start, stop)
        if first < last and not _decode(window, work):
            return False
        packed, origin = work.out, -first
    put_residues(Renderer(block.masks, packed, buffer.letters), origin, start, stop)
    return True


@kernel
def read_region(
    buffer: ThreadBuffer, window_address: int, block_address: int, start: int, stop: int
) -> bool:
    window = struct_at(WindowHandle, window_address)
    if not window_address or window.spent >= window.review_at:
        return False
    return _read(buffer, window, struct_at(BlockHandle, block_address), start, stop)


class Batch(Struct):
    #: A row for each interval. Its window's address is 0 if it has no handle.
    intervals: I64
    #: What each byte becomes, and then what it becomes on the other strand. Empty for no change.
    translation: U8
    out: U8
    is_done: U8


@step
def _deliver(batch: Batch, letters: U8, target: int, direction: int) -> None:
    table, out = batch.translation, batch.out
    if not len(table):
        copy(out, target, letters, 0, len(letters))
        return
    if direction < 0:
        table = table[256:]
    for at in range(len(letters)):
        prefetch(letters, at)  # It keeps LLVM from using slow vector gathers.
        out[target + direction * at] = table[letters[at]]


@step
def _read_interval(buffer: ThreadBuffer, batch: Batch, interval: I64) -> bool:
    window, block = (
        struct_at(WindowHandle, interval[WINDOW]),
        struct_at(BlockHandle, interval[BLOCK]),
    )
    for start in range(interval[START], interval[STOP], STEP):
        stop = min(start + STEP, interval[STOP])
        if not _read(buffer, window, block, start, stop):
            return False
        target = interval[TARGET] + interval[DIRECTION] * (start - interval[START])
        _deliver(batch, buffer.letters[: stop - start], target, interval[DIRECTION])
    return True


@step
def _group_end(batch: Batch, first: int) -> int:
    """The end of the intervals that are decoded with this one, their frames side by side."""
    window, end, room = batch.intervals[first * INTERVAL_FIELDS + WINDOW], first, STEP
    while window and end < min(first + MOST_SPANS, len(batch.is_done)):
        interval = batch.intervals[end * INTERVAL_FIELDS :]
        room -= interval[STOP] - interval[START]
        if interval[WINDOW] != window or room < 0 or len(struct_at(WindowHandle, window).packed):
            break
        end += 1
    return end


@step
def _read_group(buffer: ThreadBuffer, batch: Batch, intervals: I64) -> bool:
    work, origins, done = buffer.work, stack_buffer(np.int64, MOST_SPANS), 0
    work.span_count = 0
    for number in range(len(intervals) // INTERVAL_FIELDS):
        interval = intervals[number * INTERVAL_FIELDS :]
        first, last = _ask(
            work, struct_at(BlockHandle, interval[BLOCK]), interval[START], interval[STOP]
        )
        origins[number], done = done - first, done + last - first
    if done and not _decode(struct_at(WindowHandle, intervals[WINDOW]), work):
        return False
    for number in range(len(intervals) // INTERVAL_FIELDS):
        interval = intervals[number * INTERVAL_FIELDS :]
        renderer = Renderer(struct_at(BlockHandle, interval[BLOCK]).masks, work.out, buffer.letters)
        put_residues(renderer, origins[number], interval[START], interval[STOP])
        _deliver(
            batch,
            buffer.letters[: interval[STOP] - interval[START]],
            interval[TARGET],
            interval[DIRECTION],
        )
    return True


@kernel
def read_batch(buffer: ThreadBuffer, batch: Batch) -> None:
    first = 0
    while first < len(batch.is_done):
        end = max(_group_end(batch, first), first + 1)
        intervals = batch.intervals[first * INTERVAL_FIELDS : end * INTERVAL_FIELDS]
        is_read = end > first + 1 and _read_group(buffer, batch, intervals)
        for number in range(first, end):
            interval = batch.intervals[number * INTERVAL_FIELDS :]
            is_done = is_read or (interval[WINDOW] != 0 and _read_interval(buffer, batch, interval))
            batch.is_done[number] = is_done
        first = end
