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
# A piece is a range of one block's residues. Its first goes to the target, and the rest follow in
# a direction: 1, or -1 on the other strand. The last two fields are the addresses of its routes.
START, STOP, TARGET, DIRECTION, WINDOW, BLOCK, PIECE_FIELDS = range(7)


class WindowRoute(Struct):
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


class BlockRoute(Struct):
    masks: Masks
    #: Where the block's bases start in the window's.
    origin: int


class Desk(Struct):
    """One thread's working memory."""

    work: Workspace
    letters: U8


def new_desk() -> Desk:
    return Desk(new_workspace(STEP), np.empty(STEP + SLACK, np.uint8))


@routine
def _decode(window: WindowRoute, work: Workspace) -> bool:
    """The spans that the workspace lists."""
    arguments, work.cost = stack_buffer(np.int64, 3), 0
    arguments[0], arguments[1], arguments[2] = window.tables, window.pages, address_of(work)
    status = call(window.entry, address_of(arguments), 0, 0, 0)
    window.spent += work.cost
    return status == DONE


@step
def _ask(work: Workspace, block: BlockRoute, start: int, stop: int) -> tuple[int, int]:
    """List the span of bases among these residues, if any. Give the block's first and last."""
    first, last = count_bases(block.masks, start), count_bases(block.masks, stop)
    work.spans[2 * work.span_count] = block.origin + first
    work.spans[2 * work.span_count + 1] = block.origin + last
    work.span_count += first < last
    return first, last


@routine
def _read(desk: Desk, window: WindowRoute, block: BlockRoute, start: int, stop: int) -> bool:
    """Up to `STEP` of a block's residues. It declines whatever is unusual, damage included."""
    packed, origin, work = window.packed, block.origin, desk.work
    if not len(packed):
        work.span_count = 0
        first, last = _ask(work, block, start, stop)
        if first < last and not _decode(window, work):
            return False
        packed, origin = work.out, -first
    put_residues(Renderer(block.masks, packed, desk.letters), origin, start, stop)
    return True


@kernel
def read_region(desk: Desk, window_address: int, block_address: int, start: int, stop: int) -> bool:
    window = struct_at(WindowRoute, window_address)
    if not window_address or window.spent >= window.review_at:
        return False
    return _read(desk, window, struct_at(BlockRoute, block_address), start, stop)


class Batch(Struct):
    #: A row for each piece. Its window's address is 0 if it has no route.
    pieces: I64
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
def _read_piece(desk: Desk, batch: Batch, piece: I64) -> bool:
    window, block = struct_at(WindowRoute, piece[WINDOW]), struct_at(BlockRoute, piece[BLOCK])
    for start in range(piece[START], piece[STOP], STEP):
        stop = min(start + STEP, piece[STOP])
        if not _read(desk, window, block, start, stop):
            return False
        target = piece[TARGET] + piece[DIRECTION] * (start - piece[START])
        _deliver(batch, desk.letters[: stop - start], target, piece[DIRECTION])
    return True


@step
def _group_end(batch: Batch, first: int) -> int:
    """Where the pieces end that can be decoded with this one, so that their frames go abreast."""
    window, end, room = batch.pieces[first * PIECE_FIELDS + WINDOW], first, STEP
    while window and end < min(first + MOST_SPANS, len(batch.is_done)):
        piece = batch.pieces[end * PIECE_FIELDS :]
        room -= piece[STOP] - piece[START]
        if piece[WINDOW] != window or room < 0 or len(struct_at(WindowRoute, window).packed):
            break
        end += 1
    return end


@step
def _read_group(desk: Desk, batch: Batch, pieces: I64) -> bool:
    work, origins, done = desk.work, stack_buffer(np.int64, MOST_SPANS), 0
    work.span_count = 0
    for number in range(len(pieces) // PIECE_FIELDS):
        piece = pieces[number * PIECE_FIELDS :]
        first, last = _ask(work, struct_at(BlockRoute, piece[BLOCK]), piece[START], piece[STOP])
        origins[number], done = done - first, done + last - first
    if done and not _decode(struct_at(WindowRoute, pieces[WINDOW]), work):
        return False
    for number in range(len(pieces) // PIECE_FIELDS):
        piece = pieces[number * PIECE_FIELDS :]
        renderer = Renderer(struct_at(BlockRoute, piece[BLOCK]).masks, work.out, desk.letters)
        put_residues(renderer, origins[number], piece[START], piece[STOP])
        _deliver(batch, desk.letters[: piece[STOP] - piece[START]], piece[TARGET], piece[DIRECTION])
    return True


@kernel
def read_batch(desk: Desk, batch: Batch) -> None:
    first = 0
    while first < len(batch.is_done):
        end = max(_group_end(batch, first), first + 1)
        pieces = batch.pieces[first * PIECE_FIELDS : end * PIECE_FIELDS]
        is_read = end > first + 1 and _read_group(desk, batch, pieces)
        for number in range(first, end):
            piece = batch.pieces[number * PIECE_FIELDS :]
            is_done = is_read or (piece[WINDOW] != 0 and _read_piece(desk, batch, piece))
            batch.is_done[number] = is_done
        first = end
