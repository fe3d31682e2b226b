"""Any range of an archive's residues or text, decoded on demand. For one thread at a time."""

from __future__ import annotations

import functools
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.block import SLACK
from dnacodecs.container.indexed import Directory, read_directory
from dnacodecs.container.window import LINKS, blaming
from dnacodecs.decode.blocks import (
    block_codes,
    check_block_memory,
    may_be_trimmed,
    solid_stream,
    stored_block,
)
from dnacodecs.decode.cache import ENTRY_SIZE, Cache
from dnacodecs.decode.remembered import remembered
from dnacodecs.decode.windows import OnDemand, WindowParts
from dnacodecs.errors import CorruptError, DnzError
from dnacodecs.files.sources import Source
from dnacodecs.formats.join import SolidParts, StoredBlock
from dnacodecs.formats.masks import MASK_STREAMS, Masks
from dnacodecs.formats.records import Starts
from dnacodecs.formats.renderer import Renderer, bases_before, render
from dnacodecs.formats.text_map import TextMap
from dnacodecs.kernels import U8
from dnacodecs.kernels.calls import borrow, bound
from dnacodecs.rlz.scopes import Lookup, no_reference

if TYPE_CHECKING:
    from dnacodecs.decode.read_blocks import ReadBlock
    from dnacodecs.decode.scopes import ScopeEntry, Scopes

DEFAULT_CACHE_SIZE = 256 << 20
_RENDER_SIZE = 1 << 16
#: Reading on through more than this share of a block's text costs more than decoding all of it.
_SHORT_SHARE = 16
_NEEDING_MATES = {kinds.NAMES, kinds.RESIDUES, kinds.QUALITIES}
_KEPT_KINDS = kinds.LAYOUT, kinds.NAMES
#: A block's are kept if they take no more than this, or if all fit in such a share of the cache.
_FEW_NAMES, _NAMES_SHARE = 1 << 16, 8
_BY_READ = [kinds.LAYOUT, *MASK_STREAMS, kinds.RESIDUES, kinds.QUALITIES]


class _Location(NamedTuple):
    window: int
    number: int
    #: Where the block's bases start in the window's.
    origin: int


class _BlockReader:
    """A block's render kernel with its arguments in place, since setting one is slow."""

    def __init__(self, masks: Masks, out: U8) -> None:
        self._renderer, self._out = Renderer(masks, out, out), out.data
        self._render = bound(render, self._renderer)
        self.bases_before = bound(bases_before, self._renderer)
        self._packed: Callable[[], U8 | None] = lambda: None

    def residues(self, packed: U8, origin: int, start: int, stop: int) -> bytes:
        if packed is not self._packed():
            # The cache alone decides how long a window's bases are kept.
            borrow(self._renderer, "packed", packed)
            self._packed = weakref.ref(packed)
        if stop - start > _RENDER_SIZE:
            cuts = [*range(start, stop, _RENDER_SIZE), stop]
            return b"".join([self.residues(packed, origin, *ends) for ends in pairwise(cuts)])
        self._render(origin, start, stop)
        return self._out[: stop - start].tobytes()


class Store:
    """Blocks are numbered through the whole archive, and so are residues and bytes of text."""

    #: Why it has no records, whatever its blocks hold.
    problem = ""
    _scopes: Scopes | None

    def __init__(
        self,
        source: Source,
        threads: int,
        cache_size: int = DEFAULT_CACHE_SIZE,
        lookup: Lookup | None = None,
        directory: Directory | None = None,
    ) -> None:
        self.lookup = lookup or no_reference
        #: The budget that a block must fit. None is the default one.
        self.memory: int | None = None
        directory = directory or read_directory(source)
        self.source, self.windows, self.threads = directory.source, directory.windows, threads
        self.members, self._directory = len(directory.member_offsets), directory
        self.blocks = [block for window in self.windows for block in window.blocks]
        self._locations = [
            _Location(at, number, origin)
            for at, window in enumerate(self.windows)
            for number, origin in enumerate(window.origins)
        ]
        self._first_blocks = list(accumulate((len(w.blocks) for w in self.windows), initial=0))
        self.text_starts = list(accumulate((b.size for b in self.blocks), initial=0))
        self.residue_starts = list(accumulate((b.residues for b in self.blocks), initial=0))
        self.size = self.text_starts[-1]
        #: The range of each block's text that has lately been read without a gap.
        self._read_ranges: dict[int, tuple[int, int]] = {}
        #: By window, the blocks that `passing_text` has given.
        self._passed: dict[int, set[int]] = {}
        self._rendered = np.empty(_RENDER_SIZE + SLACK, np.uint8)
        self._start_cache(cache_size)

    def forget(self) -> None:
        """Drop all that was decoded."""
        self._start_cache(self.cache.limit)

    def let_go(self, most: int) -> None:
        """Drop what holds a descriptor or a reference, and what is beyond so many bytes."""
        self.lookup = no_reference
        if self._scopes and (self._has_reference or self._scopes.memory > most):
            self._scopes = None
        self.cache.drop("tables")
        self.cache.shrink(most - (self._scopes.memory if self._scopes else 0))

    @remembered
    def _has_reference(self) -> bool:
        return any(window.links and window.links.scope.reference for window in self.windows)

    def _start_cache(self, size: int) -> None:
        self.cache = Cache(size)
        self._scopes = None
        self._parts = self._open_windows()

    def _open_windows(self) -> list[WindowParts]:
        settings = self.threads, self.cache
        return [OnDemand(self._directory, at, *settings) for at in range(len(self.windows))]

    def files(self) -> list[tuple[int, str]]:
        """Of a collection, where each file that has any text starts, and its name."""
        if not self._directory.file_tables:
            return []
        from dnacodecs.container.entries import Listing

        listing = Listing(self._directory)
        return [(listing.span(e)[0], name) for name, e in listing.files.items() if listing.size(e)]

    def record_starts(self, block: int) -> Starts:
        """Where the records of a block start, from its layout and names."""
        starts = self.cache.get(("starts", block))
        if starts is None:
            [stored] = self.stored([block], [kinds.LAYOUT, kinds.NAMES])
            with self.blaming(block):
                starts = stored.record_starts(stored.stream(kinds.NAMES))
            self.cache.put(("starts", block), starts, 12 * stored.block.records + ENTRY_SIZE)
        return starts

    def residues(self, start: int, stop: int) -> bytes:
        return self._gather(self.residue_starts, self._block_residues, start, stop)

    def qualities(self, start: int, stop: int) -> bytes:
        """In FASTQ there is one for each residue."""
        return self._gather(self.residue_starts, self._block_qualities, start, stop)

    def text(
        self, start: int, stop: int, residues: Callable[[int, int], bytes] | None = None
    ) -> bytes:
        """`residues` may be a quicker way than `self.residues` to those of a short range."""

        def read(block: int, start: int, stop: int) -> bytes:
            if self._is_short_range(block, start, stop):
                origin = self.residue_starts[block]
                return self._text_map(block).text(start, stop, residues or self.residues, origin)
            return self._block_text(block)[start:stop].tobytes()

        return self._gather(self.text_starts, read, start, min(stop, self.size))

    def text_at(self, position: int) -> tuple[int, U8]:
        """Where the block that holds a position starts, and its text: none past the end."""
        if position >= self.size:
            return position, np.empty(0, np.uint8)
        block = bisect_right(self.text_starts, position) - 1
        try:
            return self.text_starts[block], self._block_text(block)
        except BaseException as error:
            self._forget_if_interrupted(error)
            raise

    def text_task(self, block: int) -> Callable[[], U8]:
        """What is left of decoding a block, which any thread may do. The text is not kept."""
        [stored] = self.stored([block], range(len(kinds.STREAM_NAMES)))
        packed, origin = self._own_codes(block)

        def join() -> U8:
            with self.blaming(block):
                return stored.text(packed, origin)

        return join

    def reads_task(self, block: int) -> Callable[[int], U8]:
        """As `text_task`, for all the residues of a block of reads, or all their qualities."""
        [stored], codes = self.stored([block], _BY_READ), self._own_codes(block)
        decoded = stored.as_originals(lambda: codes)

        def decode(kind: int) -> U8:
            with self.blaming(block):
                return decoded(kind).values

        return decode

    def block_range(self, position: int) -> range:
        block = bisect_right(self.text_starts, position) - 1
        return range(*self.text_starts[block : block + 2])

    def passing_text(self, start: int) -> Callable[[], U8]:
        """`text_task` of the block that starts here. A window goes with the last of them all."""
        block = bisect_right(self.text_starts, start) - 1
        text, at = self.cache.peek(("text", block)), self._locations[block].window
        try:
            task = self.text_task(block) if text is None else lambda: text
        except BaseException as error:
            self._forget_if_interrupted(error)
            raise
        self._passed.setdefault(at, set()).add(block)
        # A reader that stops inside a window may still want the block at which another began.
        is_last = block + 1 == self._first_blocks[at + 1]
        if is_last and len(self._passed[at]) == len(self.windows[at].blocks) and not self._scopes:
            del self._passed[at]
            self.cache.remove(("window", at))
        return task

    def stored(self, blocks: Iterable[int], wanted: Iterable[int]) -> list[StoredBlock]:
        """Blocks with these streams loaded, in one read a window. Any thread may decode them."""
        places, wanted = [(block, *self._locations[block]) for block in blocks], list(wanted)
        keys: dict[int, list[tuple[int, int]]] = {}
        for block, at, number, _ in places:
            check_block_memory(self.windows[at], number, self.memory)
            solid, of_window = self.windows[at].solid_parts, keys.setdefault(at, [])
            for kind in self.blocks[block].needed_for(wanted):
                of_window.append(
                    (part.first if (part := solid.get((number, kind))) else number, kind)
                )
        bodies = {at: self._parts[at].load(keys[at]) for at in keys}

        def residues(block: int) -> Callable[[int, int], U8]:
            return lambda *ends: np.frombuffer(self._block_residues(block, *ends), np.uint8)

        def load(block: int, at: int, number: int) -> StoredBlock:
            like = originals = None
            chain = self._mate_chain(at, number) if _NEEDING_MATES.intersection(wanted) else []
            if chain and kinds.NAMES in wanted:
                [mates] = self.stored([self._number_of(*chain[0])], [kinds.NAMES])
                like = functools.partial(mates.stream, kinds.NAMES)
            window, is_by_read = self.windows[at], max(wanted) >= kinds.RESIDUES
            if chain and is_by_read and may_be_trimmed(window, number, self.windows[chain[0][0]]):
                mate = self._number_of(*chain[0])
                [stored], codes = self.stored([mate], _BY_READ), self._own_codes(mate)
                originals = stored.as_originals(lambda: codes)
            solid = self._solid_parts(block, wanted, bodies[at])
            made = stored_block(window, bodies[at], number, like, residues(block), originals, solid)
            made.kept = self._kept_streams(block, wanted) or made.kept
            return made

        return [load(block, at, number) for block, at, number, _ in places]

    def locate(self, block: int) -> _Location:
        return self._locations[block]

    def blaming(self, block: int) -> AbstractContextManager[None]:
        at, number, _ = self._locations[block]
        return blaming(self.windows[at], number)

    def _kept_streams(self, block: int, wanted: list[int]) -> dict[int, U8 | None] | None:
        """The check, the index and the look-up of a file's records each ask for the same two."""
        kept: dict[int, U8 | None] | None = self.cache.get(("streams", block))
        if kept is None and kinds.NAMES in wanted and kinds.RESIDUES not in wanted:
            streams = self.blocks[block].streams
            size = sum(streams[kind].size for kind in _KEPT_KINDS if kind in streams)
            if 0 < size <= max(_FEW_NAMES, self.cache.limit // _NAMES_SHARE // len(self.blocks)):
                kept = dict.fromkeys(_KEPT_KINDS)
                self.cache.put(("streams", block), kept, size + ENTRY_SIZE)
        return kept

    def _solid_parts(self, block: int, wanted: list[int], body: U8) -> SolidParts:
        (at, number, _), found = self._locations[block], {}
        for kind in self.blocks[block].needed_for(wanted):
            if part := self.windows[at].solid_parts.get((number, kind)):
                key = f"solid {kinds.STREAM_NAMES[kind]}", self._number_of(at, part.first)
                if (whole := self.cache.get(key)) is None:
                    whole = solid_stream(self.windows[at], body, number, kind)
                    self.cache.put(key, whole, part.total + ENTRY_SIZE)
                found[kind] = whole, part.start
        return found

    def _gather(
        self, starts: list[int], read: Callable[[int, int, int], bytes], start: int, stop: int
    ) -> bytes:
        parts = []
        try:
            while start < stop:
                block = bisect_right(starts, start) - 1
                first, end = starts[block], starts[block + 1]
                end = stop if stop < end else end
                parts.append(read(block, start - first, end - first))
                start = end
        except BaseException as error:
            self._forget_if_interrupted(error)
            raise
        return b"".join(parts)

    def _forget_if_interrupted(self, error: BaseException) -> None:
        """Ctrl-C, a timeout or lack of memory may have left a decoder with the wrong buffers."""
        if not isinstance(error, DnzError):
            self.forget()

    def _codes(self, block: int, start: int = 0, stop: int | None = None) -> tuple[U8, int]:
        at, number, _ = self._locations[block]
        entry = reads = None
        if self.windows[at].is_linked(number) and start != stop:
            entry = self._scope_entry(at)
            if self.blocks[block].has_reads:
                reads = self.cache.get(("reads", block)) or self._read_block(block)
        codes = block_codes(self._parts[at], number, entry, reads, start, stop)
        if reads:
            self.cache.put(("reads", block), reads, reads.size() + ENTRY_SIZE)
        return codes

    def _own_codes(self, block: int) -> tuple[U8, int]:
        (packed, origin), (at, number, _) = self._codes(block), self._locations[block]
        if not self.windows[at].is_linked(number) and packed is not self._parts[at].packed:
            packed = packed.copy()  # A range decoder writes its next range over this one.
        return packed, origin

    def _read_block(self, block: int) -> ReadBlock:
        from dnacodecs.decode.read_blocks import read_block

        at, number, _ = self._locations[block]
        parts, chain = self._parts[at], self._mate_chain(at, number)
        check_block_memory(parts.window, number, self.memory, parts.load([(number, LINKS)]))
        return read_block(self._parts.__getitem__, [(at, number), *chain])

    def _number_of(self, at: int, number: int) -> int:
        return self._first_blocks[at] + number

    def _mate_chain(self, at: int, number: int) -> list[tuple[int, int]]:
        if not self.windows[at].mate_block(number):
            return []
        from dnacodecs.decode.read_blocks import mate_chain

        return mate_chain(self._mate_block, at, number)

    def _mate_block(self, at: int, number: int) -> tuple[int, int] | None:
        from dnacodecs.decode.read_blocks import find_mate_block

        return find_mate_block(self.windows, at, number)

    def _scope_entry(self, at: int) -> ScopeEntry:
        """This finds the reference, if there is one."""
        if self._scopes is None:
            from dnacodecs.decode.scopes import Scopes

            self._scopes = Scopes(
                self.windows, self._parts.__getitem__, self.lookup, self.cache.limit // 2
            )
        return self._scopes.entry(at)

    def _block_residues(self, block: int, start: int, stop: int) -> bytes:
        reader = self.cache.get(("reader", block)) or self._open_reader(block)
        if reader is None:
            return self._slice(block, kinds.RESIDUES, start, stop)
        at, number, origin = self._locations[block]
        window = self.windows[at]
        if not window.is_linked(number):
            packed = self._parts[at].packed
        else:
            reads = self.cache.get(("reads", block))
            packed, origin = reads and reads.built, 0
        if packed is None:
            listed, first, last = self.blocks[block], start, stop
            if listed.bases != listed.residues and not window.counts_n_runs(number):
                first, last = reader.bases_before(start), reader.bases_before(stop)
            packed, origin = self._codes(block, first, last)
        return reader.residues(packed, origin, start, stop)

    def _open_reader(self, block: int) -> _BlockReader | None:
        listed = self.blocks[block]
        if not listed.has_bases:
            return None
        [stored] = self.stored([block], MASK_STREAMS)
        with self.blaming(block):
            reader = _BlockReader(stored.masks(), self._rendered)
        size = 5 * sum(listed.streams[kind].size for kind in MASK_STREAMS if kind in listed.streams)
        return self.cache.put(("reader", block), reader, size + ENTRY_SIZE)

    def _block_qualities(self, block: int, start: int, stop: int) -> bytes:
        found, origin = [], self.residue_starts[block]
        while start < stop:
            size = self.cache.get(("quality part size", block))
            part = self.cache.get(("qualities", origin + start - start % size)) if size else None
            if part is None:
                [stored] = self.stored([block], [kinds.LAYOUT, kinds.QUALITIES])
                with self.blaming(block):
                    size, values = stored.quality_part(start)
                # A view would keep the whole body alive. One value, repeated, takes no room.
                part, room = (values.copy(), len(values)) if values.strides[0] else (values, 0)
                self.cache.put(("quality part size", block), size, ENTRY_SIZE)
                key = "qualities", origin + start - start % size
                self.cache.put(key, part, room + ENTRY_SIZE)
            found.append(part[start % size : start % size + stop - start].tobytes())
            start += len(found[-1])
        return b"".join(found)

    def _slice(self, block: int, kind: int, start: int, stop: int) -> bytes:
        """Part of a stream that has a byte for each residue."""
        key = kinds.STREAM_NAMES[kind], block
        stream = self.cache.get(key)
        if stream is None:
            [stored] = self.stored([block], [kinds.LAYOUT, kind])
            with self.blaming(block):
                stream = stored.stream(kind).copy()  # A view would keep the whole body alive.
                if len(stream) != stored.block.residues:
                    raise CorruptError(f"its {key[0]} do not fit its residues")
            self.cache.put(key, stream, len(stream) + ENTRY_SIZE)
        return stream[start:stop].tobytes()

    def _is_short_range(self, block: int, start: int, stop: int) -> bool:
        """Whether to make a range of text from its residues, and not decode the whole block."""
        listed = self.blocks[block]
        if not listed.format.has_sequences or not listed.has_bases or listed.encoding:
            return False
        if not start and self.cache.peek(("text", block - 1)) is not None:
            return False
        first, last = self._read_ranges.get(block, (start, start))
        first = first if first < start <= last else start
        self._read_ranges[block] = first, stop
        is_short = (stop - first) * _SHORT_SHARE < listed.size
        return is_short and self.cache.get(("text", block)) is None

    def _text_map(self, block: int) -> TextMap:
        found = self.cache.get(("map", block))
        if found is None:
            [stored] = self.stored([block], [kinds.LAYOUT, kinds.NAMES])
            with self.blaming(block):
                found = TextMap(stored)
            self.cache.put(("map", block), found, found.size + ENTRY_SIZE)
        return found

    def _block_text(self, block: int) -> U8:
        text = self.cache.get(("text", block))
        if text is None:
            text = self.text_task(block)()
            text = text.copy() if kinds.TEXT in self.blocks[block].streams else text
            self.cache.put(("text", block), text, len(text) + ENTRY_SIZE)
        return text
