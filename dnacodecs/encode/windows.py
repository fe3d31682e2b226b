"""Gathers blocks into plain windows, each of which is coded on its own."""

from __future__ import annotations

import functools

from dnacodecs.codecs.calls import WindowJob, encode_bases
from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import SLACK, Block, BlockText
from dnacodecs.container.window import MAX_BLOCKS, make_window
from dnacodecs.encode.member import MadeChunk, Member
from dnacodecs.formats.split import Split, split
from dnacodecs.kernels import U8
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.packing import PADDING, append_packed, empty_packed
from dnacodecs.threads.run import Run

#: A window also ends when its other streams take this much, which bounds memory on any input.
_MOST_STREAM_BYTES = 32 << 20


class Listing:
    """The blocks of a window that is being filled."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.streams: list[dict[int, bytes]] = []
        self.stream_bytes = 0

    def can_list(self, block: Block) -> bool:
        is_full = len(self.blocks) == MAX_BLOCKS or self.stream_bytes >= _MOST_STREAM_BYTES
        return not is_full and (block.format.has_reads) == (self.blocks[0].format.has_reads)

    def list_block(self, part: Split) -> None:
        self.blocks.append(part.block)
        self.streams.append(part.stored)
        self.stream_bytes += sum(map(len, part.stored.values()))


class Draft(Listing):
    def __init__(self, capacity: int) -> None:
        super().__init__()
        self._capacity = capacity
        self._packed = empty_packed(0)
        self.bases = 0

    def has_room(self, block: Block) -> bool:
        return not self.blocks or (
            self.can_list(block) and self.bases + block.bases <= self._capacity
        )

    def add(self, part: Split) -> None:
        if not self.bases:
            self._packed = part.packed
        elif part.block.bases:
            if len(self._packed) < (self.bases + part.block.bases + 3) // 4 + PADDING:
                so_far, self._packed = self.packed(), spare((self._capacity + 3) // 4 + PADDING)
                self._packed[: len(so_far)] = so_far
            append_packed(self._packed, self.bases, part.packed, part.block.bases)
        self.list_block(part)
        self.bases += part.block.bases
        self.packed()[-PADDING:] = 0

    def packed(self) -> U8:
        return self._packed[: (self.bases + 3) // 4 + PADDING]


def code_bases(method: Method, packed: U8, count: int, size: int, run: Run) -> tuple[int, bytes]:
    """The codec's version and its payload. `size` bytes of text are reported as done."""
    job = WindowJob(run, count, size)
    if run.executor and count:
        coded = run.call_executor(encode_bases, method, packed, count)
    else:
        coded = encode_bases(method, packed, count, job)
    job.finish()
    return coded


def split_anywhere(piece: BlockText, level: int, run: Run, like: U8 | None = None) -> Split:
    """Names and qualities are most of the work on FASTQ, so an executor gets those too."""
    if run.executor is None or not piece.format.has_reads:
        return split(piece, level, like)
    own = piece._replace(buffer=piece.buffer[: piece.size + SLACK])
    return run.call_executor(split, own, level, like)


class PlainWindows:
    def __init__(self, member: Member, method: Method, run: Run) -> None:
        self._member, self._method, self._run = member, method, run
        self._codec = method.codec()
        self.draft = Draft(self._codec.window)

    def prepare(self, piece: BlockText) -> Split:
        return split_anywhere(piece, self._method.level, self._run)

    def add(self, part: Split) -> None:
        if not self.draft.has_room(part.block):
            self.flush()
        self.draft.add(part)

    def take_draft(self) -> Draft:
        draft, self.draft = self.draft, Draft(self._codec.window)
        return draft

    def flush(self) -> None:
        if self.draft.blocks:
            draft = self.take_draft()
            memory = draft.bases if self._run.executor else self._codec.memory(draft.bases)
            task = functools.partial(self.encode, draft)
            memory += draft.stream_bytes
            self._member.add_window(task, memory, self._codec.parallel, is_search=True)

    def finish(self) -> None:
        self.flush()

    def encode(self, draft: Draft) -> MadeChunk:
        method = self._method.for_reads() if draft.blocks[0].format.has_reads else self._method
        size = sum(block.size for block in draft.blocks)
        version, payload = code_bases(method, draft.packed(), draft.bases, size, self._run)
        codec = self._codec.name, version
        return MadeChunk(*make_window(codec, payload, draft.blocks, draft.streams), draft.packed())
