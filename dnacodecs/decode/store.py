"""Any range of an archive's residues or text, decoded on demand. For one thread at a time."""

from __future__ import annotations

import functools
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.block import SLACK
from dnacodecs.container.indexed import Body, Directory, read_directory
from dnacodecs.container.window import LINKS, blaming
from dnacodecs.decode.bases import WindowBases
from dnacodecs.decode.budget import check_block_memory
from dnacodecs.decode.cache import Cache
from dnacodecs.decode.parts import OnDemand
from dnacodecs.errors import CorruptError, DnzError
from dnacodecs.files.sources import Source
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.masks import MASK_STREAMS, Masks
from dnacodecs.formats.records import Starts, find_starts
from dnacodecs.formats.renderer import Renderer, bases_before, render
from dnacodecs.formats.text_map import TextMap
from dnacodecs.kernels import U8
from dnacodecs.kernels.calls import borrow, bound
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz.scopes import Lookup, no_reference

if TYPE_CHECKING:
    from dnacodecs.decode.scopes import ScopeEntry, Scopes

DEFAULT_CACHE_SIZE = 256 << 20
_ENTRY_SIZE = 2048
_RENDER_SIZE = 1 << 16
#: Reading on through more than this share of a block's text costs more than decoding all of it.
_GLANCE_SHARE = 16
#: A window that left the cache before it gave this share of its bases was decoded in vain.
_LEAST_SHARE = 8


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
            return b"".join([self.residues(packed, origin, *piece) for piece in pairwise(cuts)])
        self._render(origin, start, stop)
        return self._out[: stop - start].tobytes()


class _Coded:
    """A window as a space reads it: through the store, whose cache decides what is kept."""

    def __init__(self, store: Store, at: int) -> None:
        self._store, self._at, self.window = store, at, store.windows[at]

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        bases = self._store._window(self._at)
        parts = OnDemand(bases).parts(keys)
        self._store._charge(self._at, bases)
        return parts

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        return self._store._coded_bases(self._at, start, stop)


class Store:
    """Blocks are numbered through the whole archive, and so are residues and bytes of text."""

    def __init__(
        self,
        source: Source,
        threads: int,
        cache_size: int = DEFAULT_CACHE_SIZE,
        lookup: Lookup | None = None,
        directory: Directory | None = None,
    ) -> None:
        self._lookup = lookup or no_reference
        self._scopes: Scopes | None = None
        #: The budget that a block must fit. None is the default one.
        self.memory: int | None = None
        self.source, self.threads, self.cache = source, threads, Cache(cache_size)
        directory = directory or read_directory(source)
        self.windows, self._previews = directory.windows, directory.previews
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
        self._glances: dict[int, tuple[int, int]] = {}
        #: How many bases each window has given since it was last decoded whole.
        self._served: dict[int, int] = {}
        self._rendered = np.empty(_RENDER_SIZE + SLACK, np.uint8)

    def forget(self) -> None:
        """Drop all that was decoded."""
        self.cache, self._scopes = Cache(self.cache.limit), None

    def files(self) -> list[tuple[int, str]]:
        """Of a collection, where each file that has any text starts, and its name."""
        if not self._directory.file_tables:
            return []
        from dnacodecs.container.file_table import read_tables

        numbers, bounds = read_tables(self._directory, lambda message: None)
        return [
            (at, name)
            for name, (at, end) in zip(numbers, pairwise(bounds), strict=True)
            if at < end
        ]

    def record_starts(self, block: int) -> Starts:
        """Where the records of a block start, from its layout and names."""
        starts = self.cache.get(("starts", block))
        if starts is None:
            [stored], listed = self.stored([block], [kinds.LAYOUT, kinds.NAMES]), self.blocks[block]
            with self.blaming(block):
                layout, names = stored.stream(kinds.LAYOUT), stored.stream(kinds.NAMES)
                starts = find_starts(
                    layout, names, listed.records, listed.residues, listed.parsed_size
                )
            self.cache.put(("starts", block), starts, 12 * listed.records + _ENTRY_SIZE)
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
            if self._is_glance(block, start, stop):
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
        [stored] = self.stored([block], range(kinds.TEXT))
        codes = stored.block.residues if self._counts_n_runs(block) else stored.block.bases
        packed, origin = self._bases(block, 0, codes)

        def join() -> U8:
            with self.blaming(block):
                return stored.text(packed, origin)

        return join

    def stored(self, blocks: Iterable[int], wanted: Iterable[int]) -> list[StoredBlock]:
        """Blocks with these streams loaded, in one read a window. Any thread may decode them."""
        blocks, wanted, bodies = list(blocks), list(wanted), {}
        places = [self._locations[block] for block in blocks]
        for place in places:
            check_block_memory(self.windows[place.window], place.number, self.memory)
        for at in dict.fromkeys(place.window for place in places):
            bases, extents = self._window(at), self.windows[at].extents
            numbers, listed = [p.number for p in places if p.window == at], self.windows[at].blocks
            bases.body.load(
                [extents[n, kind] for n in numbers for kind in listed[n].needed_for(wanted)]
            )
            self._charge(at, bases)
            bodies[at] = bases.body.data

        def streams(place: _Location) -> Callable[[int], U8]:
            window = self.windows[place.window]
            return lambda kind: window.part(bodies[place.window], (place.number, kind))

        def residues(block: int) -> Callable[[int, int], U8]:
            return lambda *ends: np.frombuffer(self._block_residues(block, *ends), np.uint8)

        def like(place: _Location) -> Callable[[], U8] | None:
            if kinds.NAMES not in wanted or not self.windows[place.window].mate_block(place.number):
                return None
            from dnacodecs.decode.read_blocks import find_partner

            at, number = find_partner(self.windows, place.window, place.number) or (0, 0)
            [partner] = self.stored([self._first_blocks[at] + number], [kinds.NAMES])
            return functools.partial(partner.stream, kinds.NAMES)

        pairs = zip(blocks, places, strict=True)
        return [
            StoredBlock(self.blocks[b], streams(p), residues(b), self._counts_n_runs(b), like(p))
            for b, p in pairs
        ]

    def locate(self, block: int) -> _Location:
        return self._locations[block]

    def blaming(self, block: int) -> AbstractContextManager[None]:
        at, number, _ = self._locations[block]
        return blaming(self.windows[at], number)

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

    def _window(self, at: int) -> WindowBases:
        bases = self.cache.get(("window", at))
        if bases is None:
            window = self.windows[at]
            body = Body(self.source, window.chunk, self._previews[at])
            bases = WindowBases(window, body, self.threads, room=self.cache.limit // 2)
            # With many readers far apart, each block would have its window decoded anew.
            if self._served.get(at, window.bases) * _LEAST_SHARE < window.bases:
                bases.put_off_decoding(2 * window.bases // _LEAST_SHARE)
            self._charge(at, bases)
        return bases

    def _charge(self, at: int, bases: WindowBases) -> None:
        bases.charged = bases.size()
        self.cache.put(("window", at), bases, bases.charged + _ENTRY_SIZE)

    def _bases(self, block: int, start: int, stop: int) -> tuple[U8, int]:
        """Packed bases that include this range of a block's, and where its base 0 would be."""
        if start == stop:
            return empty_packed(0), -start
        at, number, origin = self._locations[block]
        if self.windows[at].is_linked(number):
            if self.blocks[block].format.has_reads:
                return self._placed_bases(block, start, stop)
            from dnacodecs.decode.rlz_blocks import linked_bases

            return linked_bases(self.placement(at), _Coded(self, at), number, start, stop)
        packed, position = self._coded_bases(at, origin + start, origin + stop)
        return packed, position - start

    def _placed_bases(self, block: int, start: int, stop: int) -> tuple[U8, int]:
        at, number, _ = self._locations[block]
        coded, placement = functools.partial(_Coded, weakref.proxy(self)), self.placement(at)
        reads = self.cache.get(("reads", block))
        if reads is None:
            from dnacodecs.decode.read_blocks import ReadBlock, find_partner

            coded(at).parts([(number, LINKS)])
            check_block_memory(self.windows[at], number, self.memory, self._window(at).body.data)
            found = find_partner(self.windows, at, number)
            reads = ReadBlock(coded(at), number, found and ReadBlock(coded(found[0]), found[1]))
            self.cache.put(("reads", block), reads, reads.size() + _ENTRY_SIZE)
        return reads.bases(placement.space, placement.literals_before, coded(at), start, stop)

    def placement(self, at: int) -> ScopeEntry:
        """Where a linked window is in its space. This finds the reference, if there is one."""
        if self._scopes is None:
            from dnacodecs.decode.scopes import Scopes

            coded = functools.partial(_Coded, weakref.proxy(self))
            self._scopes = Scopes(self.windows, coded, self._lookup, self.cache.limit // 2)
        return self._scopes.place(at)

    def _coded_bases(self, at: int, start: int, stop: int) -> tuple[U8, int]:
        bases = self._window(at)
        was_whole, found = bases.packed is not None, bases.read(start, stop)
        if bases.packed is not None:
            self._served[at] = (self._served.get(at, 0) if was_whole else 0) + stop - start
        if bases.size() != bases.charged:
            self._charge(at, bases)
        return found

    def _counts_n_runs(self, block: int) -> bool:
        at, number, _ = self._locations[block]
        return self.windows[at].counts_n_runs(number)

    def _block_residues(self, block: int, start: int, stop: int) -> bytes:
        reader = self.cache.get(("reader", block)) or self._open_reader(block)
        if reader is None:
            return self._slice(block, kinds.RESIDUES, start, stop)
        at, number, origin = self._locations[block]
        if self.windows[at].is_linked(number):
            packed = None
        else:
            packed = (self.cache.get(("window", at)) or self._window(at)).packed
        if packed is None:
            listed, first, last = self.blocks[block], start, stop
            if listed.bases != listed.residues and not self._counts_n_runs(block):
                first, last = reader.bases_before(start), reader.bases_before(stop)
            packed, origin = self._bases(block, first, last)
        return reader.residues(packed, origin, start, stop)

    def _open_reader(self, block: int) -> _BlockReader | None:
        listed = self.blocks[block]
        if not listed.has_bases:
            return None
        [stored] = self.stored([block], MASK_STREAMS)
        with self.blaming(block):
            reader = _BlockReader(stored.masks(), self._rendered)
        size = 5 * sum(listed.streams[kind].size for kind in MASK_STREAMS if kind in listed.streams)
        return self.cache.put(("reader", block), reader, size + _ENTRY_SIZE)

    def _block_qualities(self, block: int, start: int, stop: int) -> bytes:
        found, origin = [], self.residue_starts[block]
        while start < stop:
            size = self.cache.get(("quality part size", block))
            part = self.cache.get(("qualities", origin + start - start % size)) if size else None
            if part is None:
                [stored] = self.stored([block], [kinds.LAYOUT, kinds.QUALITIES])
                with self.blaming(block):
                    size, values = stored.quality_part(start)
                part = values.tobytes()
                self.cache.put(("quality part size", block), size, _ENTRY_SIZE)
                key = "qualities", origin + start - start % size
                self.cache.put(key, part, len(part) + _ENTRY_SIZE)
            found.append(part[start % size : start % size + stop - start])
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
            self.cache.put(key, stream, len(stream) + _ENTRY_SIZE)
        return stream[start:stop].tobytes()

    def _is_glance(self, block: int, start: int, stop: int) -> bool:
        """Whether to make a range of text from its residues, and not decode the whole block."""
        listed = self.blocks[block]
        if not listed.format.has_sequences or not listed.has_bases or listed.encoding:
            return False
        if not start and self.cache.peek(("text", block - 1)) is not None:
            return False
        first, last = self._glances.get(block, (start, start))
        first = first if first < start <= last else start
        self._glances[block] = first, stop
        is_short = (stop - first) * _GLANCE_SHARE < listed.size
        return is_short and self.cache.get(("text", block)) is None

    def _text_map(self, block: int) -> TextMap:
        found = self.cache.get(("map", block))
        if found is None:
            [stored] = self.stored([block], [kinds.LAYOUT, kinds.NAMES])
            with self.blaming(block):
                found = TextMap(stored)
            self.cache.put(("map", block), found, found.size + _ENTRY_SIZE)
        return found

    def _block_text(self, block: int) -> U8:
        text = self.cache.get(("text", block))
        if text is None:
            text = self.text_task(block)()
            text = text.copy() if kinds.TEXT in self.blocks[block].streams else text
            self.cache.put(("text", block), text, len(text) + _ENTRY_SIZE)
        return text
