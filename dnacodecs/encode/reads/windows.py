"""Gathers FASTQ blocks, placed or not, into windows. Their codec gets the bases without a place."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import Block
from dnacodecs.container.links import NO_WINDOWS, MateBlock, ReferenceId, Scope, scope_check
from dnacodecs.container.window import Linking, make_window
from dnacodecs.encode.member import MadeChunk
from dnacodecs.encode.windows import Listing, code_bases
from dnacodecs.formats.split import Split
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import append_packed, empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.rlz.phrase_table import PAGE_BITS
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.reads.encoder import EncodedReads


class Entry(NamedTuple):
    """A block, and how it is tied to its mates."""

    part: Split
    partner: MateBlock | None
    has_first_mates: bool


class Closed(NamedTuple):
    """A window that is ready for its codec."""

    blocks: list[Block]
    bases: int
    is_linked: bool
    stream_bytes: int
    encode: Callable[[], MadeChunk]


class _Draft(Listing):
    def __init__(self) -> None:
        super().__init__()
        self.leftovers: list[U8] = []
        self.coded: list[int] = []
        self.links: dict[int, bytes] = {}
        self.partners: dict[int, MateBlock] = {}
        self.has_first_mates = False


class ReadWindows:
    """With a consensus or a reference its windows are one scope. Otherwise each stands alone."""

    def __init__(
        self,
        method: Method,
        run: Run,
        emit: Callable[[Closed], None],
        reference: ReferenceId | None = None,
    ) -> None:
        self._method, self._run, self._emit = method, run, emit
        self._codec = method.codec()
        self._draft = _Draft()
        self._scope = Scope(0, NO_WINDOWS, reference)

    def add_consensus(self, packed: U8, size: int) -> None:
        # Each window's bases start a page of the pool, so whole pages leave no gaps.
        most = self._codec.window >> PAGE_BITS << PAGE_BITS
        for start in range(0, size, most):
            count = min(most, size - start)
            part = empty_packed(count)
            copy_bases(part, 0, count, packed, start)
            linking = Linking(self._enter([], count), [], {}, spare_bases=count)
            encode = functools.partial(self._encode, self._method, _Draft(), part, count, linking)
            self._emit(Closed([], count, True, 0, encode))

    def add(self, entry: Entry, placed: EncodedReads | None = None) -> None:
        part, draft = entry.part, self._draft
        count = placed.unaligned_count if placed else part.block.bases
        if draft.blocks and not (
            draft.can_list(part.block) and sum(draft.coded) + count <= self._codec.window
        ):
            self.flush()
        draft, number = self._draft, len(self._draft.blocks)
        draft.list_block(part)
        draft.leftovers.append(placed.unaligned if placed else part.packed)
        draft.coded.append(count)
        draft.has_first_mates |= entry.has_first_mates
        if placed:
            draft.links[number] = placed.stream
            draft.stream_bytes += len(placed.stream)
        if entry.partner:
            draft.partners[number] = entry.partner

    def flush(self) -> None:
        draft, self._draft = self._draft, _Draft()
        if not draft.blocks:
            return
        packed, bases, linking = empty_packed(sum(draft.coded)), 0, None
        for unaligned, count in zip(draft.leftovers, draft.coded, strict=True):
            append_packed(packed, bases, unaligned, count)
            bases += count
        draft.leftovers.clear()
        has_source = bool(self._scope.back or self._scope.reference)
        if has_source or draft.partners or draft.has_first_mates:
            scope = self._enter(draft.blocks, bases) if has_source else self._scope
            linking = Linking(
                scope,
                draft.coded,
                draft.links,
                mate_blocks=draft.partners,
                has_first_mates=draft.has_first_mates,
            )
        method = self._method.for_reads()
        encode = functools.partial(self._encode, method, draft, packed, bases, linking)
        self._emit(Closed(draft.blocks, bases, bool(linking), draft.stream_bytes, encode))

    def _enter(self, blocks: list[Block], bases: int) -> Scope:
        """The scope of the next window, which then joins it."""
        scope = self._scope
        self._scope = Scope(
            scope.back + 1, scope_check(scope.check, blocks, bases), scope.reference
        )
        return scope

    def _encode(
        self, method: Method, draft: _Draft, packed: U8, bases: int, linking: Linking | None
    ) -> MadeChunk:
        version, payload = code_bases(method, packed, bases, 0, self._run)
        codec = self._codec.name, version
        return MadeChunk(*make_window(codec, payload, draft.blocks, draft.streams, linking))
