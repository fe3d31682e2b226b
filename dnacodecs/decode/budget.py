"""Keeps the blocks being decoded within the budget of memory, which their heads tell ahead."""

from __future__ import annotations

from dnacodecs.container import block as kinds
from dnacodecs.container.block import MODELLED
from dnacodecs.container.window import LINKS, Window
from dnacodecs.errors import LimitError
from dnacodecs.kernels import U8
from dnacodecs.threads.resources import memory_budget

#: A block may take this much, however small the budget. The usual ones of every level take less.
LEAST_MEMORY = 192 << 20
#: The bytes taken for each of a stream's, with the lists of positions that are made from it.
_PER_BYTE = {kinds.CASE: 5, kinds.URACIL: 5, kinds.SYMBOLS: 13, kinds.RESIDUES: 2, kinds.TEXT: 2}
#: What a model adds to that while it works. Qualities need the residues too.
_PER_MODELLED_BYTE = {kinds.NAMES: 2, kinds.LAYOUT: 1, kinds.RESIDUES: 2, kinds.QUALITIES: 3}
#: The arrays of lengths and bounds, and for a placed read those of its place.
_PER_RECORD, _PER_PLACED_READ = 24, 40
#: The copies made on the way from UTF-8 to UTF-16.
_PER_WIDE_BYTE = 4
#: Blocks decoded beyond one a thread, so that no thread waits while one is being written.
SPARE_BLOCKS = 2


def block_memory(window: Window, number: int, body: U8 | None = None) -> int:
    """The window's body, with the block's links loaded, adds what its placements declare."""
    block = window.blocks[number]
    memory = block.parsed_size + _PER_RECORD * block.records
    for kind, stream in block.streams.items():
        memory += _PER_BYTE.get(kind, 1) * stream.size
        if stream.method == MODELLED:
            memory += _PER_MODELLED_BYTE.get(kind, 0) * stream.size
    if block.encoding:
        memory += _PER_WIDE_BYTE * block.size
    if block.format.has_reads and window.is_linked(number):
        memory += _PER_PLACED_READ * block.records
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
