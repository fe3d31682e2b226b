"""Decodes one block of a window, and tells from its head how much memory that takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from dnacodecs.container import block as kinds
from dnacodecs.container.block import MODELLED
from dnacodecs.container.window import LINKS, Window, blaming
from dnacodecs.decode.windows import WindowParts
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.formats.join import Originals, SolidParts, SolidStream, StoredBlock
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.threads.resources import memory_budget

if TYPE_CHECKING:
    from dnacodecs.decode.read_blocks import ReadBlock
    from dnacodecs.decode.scopes import ScopeEntry

#: A block may take this much, however small the budget. The usual ones of every level take less.
LEAST_MEMORY = 192 << 20
#: The bytes taken for each of a stream's, with the lists of positions that are made from it.
_PER_BYTE = {kinds.CASE: 5, kinds.URACIL: 5, kinds.SYMBOLS: 13, kinds.RESIDUES: 2, kinds.TEXT: 2}
#: What a model adds to that while it works. Qualities need the residues too.
_PER_MODELLED_BYTE = {kinds.NAMES: 2, kinds.LAYOUT: 1, kinds.RESIDUES: 2, kinds.QUALITIES: 3}
#: The arrays of lengths and bounds, and for a mapped read those of its alignment.
_PER_RECORD, _PER_MAPPED_READ = 24, 40
#: The copies made on the way from UTF-8 to UTF-16.
_PER_WIDE_BYTE = 4
#: Blocks decoded beyond one a thread, so that no thread waits while one is being written.
SPARE_BLOCKS = 2


def stored_block(
    window: Window,
    body: U8,
    number: int,
    like: Callable[[], U8] | None = None,
    residues: Callable[[int, int], U8] | None = None,
    originals: Originals | None = None,
    solid: SolidParts | None = None,
) -> StoredBlock:
    """Any thread may decode the streams that are loaded in the body."""
    block, counts_n_runs = window.blocks[number], window.counts_n_runs(number)
    return StoredBlock(
        block,
        lambda k: window.part(body, (number, k)),
        residues,
        counts_n_runs,
        like,
        originals,
        solid,
    )


def solid_stream(window: Window, body: U8, number: int, kind: int) -> SolidStream:
    """The one that holds a block's stream. Its first block's part is loaded in the body."""
    first, total, _ = window.solid_parts[number, kind]
    method = window.blocks[first].streams[kind].method
    return SolidStream(kind, method, window.part(body, (first, kind)), total)


def solid_parts(window: Window, body: U8) -> dict[int, SolidParts]:
    """By number, for each block that has any. All of the body is loaded."""
    streams, parts = dict[tuple[int, int], SolidStream](), dict[int, Any]()
    for (number, kind), part in window.solid_parts.items():
        if number == part.first:
            streams[number, kind] = solid_stream(window, body, number, kind)
        parts.setdefault(number, {})[kind] = streams[part.first, kind], part.start
    return parts


def block_codes(
    parts: WindowParts,
    number: int,
    entry: ScopeEntry | None,
    reads: ReadBlock | None,
    start: int = 0,
    stop: int | None = None,
) -> tuple[U8, int]:
    """Packed codes that include a range of a block's, and where its code 0 would be.

    Where `Window.counts_n_runs`, there is a code for every residue. Elsewhere only bases have one.
    A linked block needs its window's `entry`, and one of reads needs `reads` too.
    """
    window, block = parts.window, parts.window.blocks[number]
    if stop is None:
        stop = block.residues if window.counts_n_runs(number) else block.bases
    if start == stop:
        return empty_packed(0), -start
    if not window.is_linked(number):
        packed, position = parts.read(window.origins[number] + start, window.origins[number] + stop)
        return packed, position - start
    assert entry
    if reads:
        return reads.bases(entry.dictionary, entry.literals_before, start, stop)
    if number not in entry.targets:
        raise CorruptError(f"block {number} of {window.place} has links that it cannot have")
    with blaming(window, number):
        return entry.dictionary.read(entry.targets[number], start, stop), -start


def may_be_trimmed(window: Window, number: int, mate_window: Window) -> bool:
    """Whether a block may need the residues and qualities of its mate block."""
    listed = window.blocks[number].streams.get(kinds.RESIDUES)
    return mate_window.has_originals and listed is not None and listed.method == kinds.NAMED


def block_memory(window: Window, number: int, body: U8 | None = None) -> int:
    """The window's body, with the block's links loaded, adds what its alignments declare."""
    block = window.blocks[number]
    memory = block.parsed_size + _PER_RECORD * block.records
    for kind, stream in block.streams.items():
        memory += _PER_BYTE.get(kind, 1) * stream.size
        if stream.method >= MODELLED:
            memory += _PER_MODELLED_BYTE.get(kind, 0) * stream.size
        if (part := window.solid_parts.get((number, kind))) and not part.start:
            memory += part.total
    if block.format.is_annotated:
        memory += block.residues
    if block.encoding:
        memory += _PER_WIDE_BYTE * block.size
    if block.has_reads and window.is_linked(number):
        memory += _PER_MAPPED_READ * block.records
        if body is not None:
            from dnacodecs.reads.decoder import parsed_size

            memory += parsed_size(window.part(body, (number, LINKS)), block.bases)
    return memory


def check_block_memory(
    window: Window, number: int, budget: int | None, body: U8 | None = None
) -> None:
    """Refuse a block that is over the budget. None is the default budget."""
    memory = block_memory(window, number, body)
    if memory > LEAST_MEMORY and memory > (most := memory_budget(budget)):
        raise LimitError(
            f"block {number} of {window.place} takes {-(-memory >> 20)} MiB to decode, and the "
            f"budget is {most >> 20} MiB: allow more with --memory, or use a larger machine"
        )
