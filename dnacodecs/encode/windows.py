"""Gathers blocks into windows: plain ones, and linked ones of phrases or of aligned reads."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any

from dnacodecs.codecs.calls import WindowJob, encode_bases
from dnacodecs.codecs.levels import MIXING_LEVEL, Method, Models
from dnacodecs.container.block import MAX_SOLID, SLACK, Block, BlockText
from dnacodecs.container.links import NEW_SCOPE, MateBlock, Scope
from dnacodecs.container.window import MAX_BLOCKS, Linking, make_window
from dnacodecs.formats.split import Mates, Split, split
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.packing import PADDING, append_packed, empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.threads.run import Run

#: A window also ends when its other streams take this much, which bounds memory on any input.
_MOST_STREAM_BYTES = 32 << 20
#: Streams that wait to be stored as one may take this share of the memory budget.
_SOLID_SHARE = 4


class NewWindow:
    """A window that is filled, and then coded."""

    def __init__(self, method: Method, run: Run, reports: bool) -> None:
        """`reports` says that progress is told as the codec works."""
        self._method, self._run, self.reports = method, run, reports
        self.codec = method.codec()
        self.blocks: list[Block] = []
        self.streams: list[dict[int, bytes]] = []
        #: The codec's bases: each block's, and all, with those of a consensus.
        self.coded: list[int] = []
        self.bases = self.stream_bytes = self._solid_bytes = 0
        self._packed, self._is_borrowed = empty_packed(0), True
        #: With a scope it is a linked window, and the rest counts.
        self.scope: Scope | None = None
        self.links: dict[int, bytes] = {}
        self.mate_blocks: dict[int, MateBlock] = {}
        self.has_first_mates = self.has_originals = False
        #: With a reference: the starts and stops of what it copies, and their table of contigs.
        self.copied: list[tuple[I64, I64]] = []
        self._contigs: bytes | None = None
        #: Fills `links` on the thread that codes the window, and gives their token tables.
        self.write_links: Callable[[NewWindow], bytes] | None = None
        self._chunk: tuple[bytes, U8] | None = None

    def has_room(self, block: Block, bases: int) -> bool:
        if not self.blocks:
            return True
        is_full = len(self.blocks) == MAX_BLOCKS or self.stream_bytes >= _MOST_STREAM_BYTES
        most = MAX_SOLID if self._method.level > 1 else _MOST_STREAM_BYTES
        most = min(most, self._run.memory // _SOLID_SHARE)
        is_full |= self._solid_bytes + _solid_size(block) > most
        is_alike = block.has_reads == self._holds_reads()
        return is_alike and not is_full and self.bases + bases <= self.codec.window

    def add(self, part: Split, bases: int, links: bytes = b"") -> None:
        """The codec gets so many of `part.packed`."""
        if links:
            self.links[len(self.blocks)] = links
        self.blocks.append(part.block)
        self.streams.append(part.stored)
        self.stream_bytes += len(links) + sum(
            len(data) for kind, data in part.stored.items() if not part.block.may_be_solid(kind)
        )
        self._solid_bytes += _solid_size(part.block)
        self.coded.append(bases)
        self.add_bases(part.packed, bases)

    def add_bases(self, packed: U8, count: int) -> None:
        if not self.bases:
            self._packed = packed
        elif count:
            if self._is_borrowed:
                so_far, self._packed = self.packed(), spare((self.codec.window + 3) // 4 + PADDING)
                self._packed[: len(so_far)], self._is_borrowed = so_far, False
            append_packed(self._packed, self.bases, packed, count)
        self.bases += count
        self.packed()[-PADDING:] = 0

    def packed(self) -> U8:
        return self._packed[: (self.bases + 3) // 4 + PADDING]

    def list_contigs(self, table: bytes) -> None:
        self._contigs, self._chunk, self.copied = table, None, []

    def memory(self) -> int:
        working = self.bases if self._run.executor else self.codec.memory(self.bases)
        return working + self.stream_bytes + 2 * self._solid_bytes

    def is_parallel(self) -> bool:
        """Whether it keeps several threads busy. A long solid stream under a model does not."""
        is_slow = self._method.level >= MIXING_LEVEL and self._solid_bytes > _MOST_STREAM_BYTES
        return self.codec.parallel and not is_slow

    def encode(self) -> tuple[bytes, U8]:
        """The chunk's prefix and body. They are made once."""
        if self._chunk is None:
            tables, linking = self.write_links(self) if self.write_links else b"", None
            if self.scope:
                rest = self.bases - sum(self.coded), self.mate_blocks
                marks = self.has_first_mates, self.has_originals
                linking = Linking(
                    self.scope, self.coded, self.links, tables, *rest, *marks, self._contigs
                )
            blocks, streams = self.blocks.copy(), self.streams.copy()
            if self._solid_bytes:
                version, payload = self._encode_with_solid(blocks, streams)
            else:
                version, payload = self._encode_bases()
            codec = self.codec.name, version
            self._chunk = make_window(codec, payload, blocks, streams, linking)
        return self._chunk

    def _encode_with_solid(
        self, blocks: list[Block], streams: list[dict[int, bytes]]
    ) -> tuple[int, bytes]:
        """As `_encode_bases`, while other threads put solid streams in place of the blocks' own."""
        from dnacodecs.encode.solid import solid_runs

        models = self._method.models
        runs = list(solid_runs(blocks, streams, models))
        jobs: list[Callable[[], Any]] = [self._encode_bases]
        jobs += (functools.partial(run.store, blocks, models) for run in runs)
        coded, *stored = self._run.map(lambda job: job(), jobs)
        for run, solid in zip(runs, stored, strict=True):
            if solid:
                run.put(blocks, streams, *solid)
        return coded

    def _holds_reads(self) -> bool:
        return bool(self.blocks) and self.blocks[0].has_reads

    def _encode_bases(self) -> tuple[int, bytes]:
        method = self._method.for_reads() if self._holds_reads() else self._method
        job = WindowJob(self._run, self.bases, self.reports * sum(b.size for b in self.blocks))
        if self._run.executor and self.bases:
            coded = self._run.call_executor(encode_bases, method, self.packed(), self.bases)
        else:
            coded = encode_bases(method, self.packed(), self.bases, job)
        job.finish()
        return coded


Emit = Callable[[NewWindow], None]


class WindowBuilder:
    """With a scope, its windows are linked, and each joins that. Otherwise each stands alone."""

    def __init__(
        self, method: Method, run: Run, emit: Emit, scope: Scope | None = None, reports: bool = True
    ) -> None:
        self._method, self._run, self._emit, self._reports = method, run, emit, reports
        self.scope = scope
        self.window = NewWindow(method, run, reports)

    def prepare(self, text: BlockText) -> Split:
        return split_text(text, self._method.models, self._run)

    def add(self, part: Split, bases: int | None = None, links: bytes = b"") -> None:
        bases = part.block.bases if bases is None else bases
        if not self.window.has_room(part.block, bases):
            self.flush()
        self.window.add(part, bases, links)

    def take(self) -> NewWindow:
        window, self.window = self.window, NewWindow(self._method, self._run, self._reports)
        return window

    def flush(self) -> None:
        if not (self.window.blocks or self.window.bases):
            return
        window, scope = self.take(), self.scope
        has_mates = window.mate_blocks or window.has_first_mates
        window.scope = scope or (NEW_SCOPE if has_mates else None)
        self._emit(window)
        self.scope = scope and scope.joined_by(window.blocks, window.bases)

    finish = flush


def _solid_size(block: Block) -> int:
    return sum(stream.size for kind, stream in block.streams.items() if block.may_be_solid(kind))


def split_text(text: BlockText, models: Models, run: Run, like: Mates | None = None) -> Split:
    """Names and qualities are most of the work on FASTQ, so an executor gets those too."""
    if run.executor is None or not text.format.has_reads:
        return split(text, models, like)
    own = text._replace(buffer=text.buffer[: text.size + SLACK])
    return run.call_executor(split, own, models, like)


def coded_size(windows: Iterable[NewWindow]) -> int:
    return sum(len(part) for window in windows for part in window.encode())


def bases_from(packed: U8, start: int, count: int) -> U8:
    part = empty_packed(count)
    copy_bases(part, 0, count, packed, start)
    return part
