"""Builds the handles of windows and blocks, and decides when a window is worth decoding whole."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.codecs.calls import decoder_for
from dnacodecs.container.indexed import Body
from dnacodecs.container.window import MAX_BLOCKS, PAYLOAD, Window
from dnacodecs.decode.cache import ENTRY_SIZE, Key
from dnacodecs.decode.direct.kernels import NEVER, BlockHandle, WindowHandle
from dnacodecs.decode.remembered import remembered
from dnacodecs.decode.windows import StoredPayload, decode_window, read_payload
from dnacodecs.errors import CorruptError
from dnacodecs.formats.masks import MASK_STREAMS, trim
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.calls import entry_address, struct_address
from dnacodecs.kernels.framed.pages import PAGE_BITS, pages_in_file, pread_address
from dnacodecs.kernels.framed.spans import SpanDecoder
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.store import Store

#: What a region that the kernels declined is taken to have cost.
_DECLINED_COST = 1 << 17
_NOTHING = np.empty(0, np.uint8)


class Handle:
    """A struct for the kernels. Whoever passes its address on must hold this until they return."""

    __slots__ = ("address", "parts", "struct")

    def __init__(self, struct: WindowHandle | BlockHandle | None, *parts: object) -> None:
        self.struct, self.parts = struct, parts
        self.address = 0 if struct is None else struct_address(struct)

    @property
    def packed(self) -> U8 | None:
        """All of a window's bases, if it has them."""
        struct = self.struct
        return struct.packed if isinstance(struct, WindowHandle) and not struct.entry else None


NO_HANDLE = Handle(None)


class HandleTable:
    """The addresses of handles that the cache has, by block, for looking up many at once.

    Entries are only ever added, and it holds their handles, so any thread may read it.
    """

    def __init__(self, blocks: int) -> None:
        #: Those of each block's window and of the block, or 0.
        self.addresses = np.zeros((blocks, 2), np.int64)
        self.windows: dict[int, Handle] = {}
        self._blocks: dict[int, Handle] = {}

    def add(self, at: int, of_window: Handle, block: int, of_block: Handle) -> None:
        self.windows[at], self._blocks[block] = of_window, of_block
        self.addresses[block, 0] = of_window.address
        self.addresses[block, 1] = of_block.address


class Handles:
    """They live in the store's cache. Unless it says so, a method is for one thread at a time."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._keys: dict[int, tuple[Key, Key]] = {}
        self._all_bases = sum(window.bases for window in store.windows)
        #: The bases of all the windows reviewed so far, each as often as it was.
        self._clock = 0

    def known(self, block: int) -> tuple[Handle | None, Handle | None]:
        """The handles of a block's window and to it, if the cache has them. For any thread."""
        keys, peek = self._keys.get(block), self.store.cache.peek
        return (peek(keys[0]), peek(keys[1])) if keys else (None, None)

    @remembered
    def block_windows(self) -> I64:
        return np.array([self.store.locate(at).window for at in range(len(self.store.blocks))])

    def is_due(self, of_window: Handle, wanted: int) -> bool:
        """Whether `prepare` might now decode a window whole. Any thread may ask."""
        handle = of_window.struct
        return (
            isinstance(handle, WindowHandle) and max(handle.spent, 4 * wanted) >= handle.review_at
        )

    def prepare(self, block: int, wanted: int = 0) -> tuple[Handle, Handle]:
        """As `known`, but made if need be. `wanted` of the window's bases are about to be read."""
        store = self.store
        at, number, origin = store.locate(block)
        window, cache = store.windows[at], store.cache
        is_coded = window.bases and store.blocks[block].has_bases
        if not is_coded or window.is_linked(number) or window.counts_n_runs(number):
            return NO_HANDLE, NO_HANDLE
        offset = window.chunk.offset
        keys = self._keys[block] = ("tables", offset), ("masks", offset * MAX_BLOCKS + number)
        try:
            of_window = cache.get(keys[0]) or cache.put(keys[0], *self._open(window))
            if of_window is NO_HANDLE:
                return NO_HANDLE, NO_HANDLE
            if (packed := self._decoded(at, of_window.struct, wanted)) is not None:
                of_window = Handle(WindowHandle(packed))
                cache.put(keys[0], of_window, len(packed) + ENTRY_SIZE)
            return of_window, cache.get(keys[1]) or cache.put(keys[1], *self._mark(block, origin))
        except CorruptError:  # The store says what is wrong, if the region depends on it.
            return NO_HANDLE, NO_HANDLE

    @remembered
    def _table_key(self) -> tuple[object, int]:
        """The files of a collection share a cache, and each counts its blocks from 0."""
        return self.store.locate(0), len(self.store.blocks)

    def table(self) -> HandleTable | None:
        """Any thread may ask."""
        return self.store.cache.indexes.get(self._table_key)

    def add_to_table(self, blocks: list[int]) -> None:
        """Put in the table those of these blocks' handles that the cache has."""
        store = self.store
        table = store.cache.indexes[self._table_key] = self.table() or HandleTable(
            len(store.blocks)
        )
        for block in blocks:
            of_window, of_block = self.known(block)
            if of_window and of_block and of_window is not NO_HANDLE:
                table.add(store.locate(block).window, of_window, block, of_block)

    def note_declined(self, of_window: Handle) -> None:
        if isinstance(of_window.struct, WindowHandle):
            of_window.struct.spent += _DECLINED_COST

    def _open(self, window: Window) -> tuple[Handle, int]:
        chunk, file = window.chunk, self.store.source.on_disk()
        if not (file and pread_address() and chunk.page_bits in PAGE_BITS):
            return NO_HANDLE, ENTRY_SIZE
        payload = self._payload(window)
        codec = decoder_for(window.codec_name, window.codec_version)
        decoder = codec.range_decoder(payload, window.bases)
        if type(decoder) is not SpanDecoder:
            return NO_HANDLE, ENTRY_SIZE
        body = file[0], file[1] + chunk.body_offset, chunk.body_size
        pages = pages_in_file(chunk.page_checks, body, payload.origin, chunk.page_bits)
        addresses = entry_address(decoder.kernel), *map(struct_address, (decoder.window, pages))
        # Threads share a whole window's work. So the first review, which asks if all fit, is early.
        cost = window.bases // min(self.store.threads, 2)
        struct = WindowHandle(_NOTHING, *addresses, review_at=cost)  # type: ignore[misc]
        size = decoder.size + pages.part_checks.nbytes + ENTRY_SIZE
        return Handle(struct, decoder.window, pages), size

    def _payload(self, window: Window) -> StoredPayload:
        """With a body of its own, so that the pages that it loads are not kept."""
        body = Body(self.store.source, window.chunk, _NOTHING)
        return StoredPayload(body, *window.extents[PAYLOAD])

    def _mark(self, block: int, origin: int) -> tuple[Handle, int]:
        [stored] = self.store.stored([block], MASK_STREAMS)
        masks = stored.masks()
        return Handle(BlockHandle(masks, origin)), trim(masks) + ENTRY_SIZE

    def _decoded(self, at: int, handle: WindowHandle, wanted: int) -> U8 | None:
        """All of a window's bases, if its handle should now lead to them."""
        store, window = self.store, self.store.windows[at]
        if not handle.entry:
            return None
        if (bases := store.cache.peek(("window", at))) and bases.packed is not None:
            return bases.packed  # type: ignore[no-any-return]
        if handle.review_at == NEVER or not self._is_worth_decoding(window, handle, wanted):
            return None
        try:
            with Run(store.threads) as run:
                return decode_window(window, read_payload(store.source, window), run)
        except CorruptError:  # The damage may lie outside the regions that are asked for.
            handle.review_at = NEVER
            return None

    def _is_worth_decoding(self, window: Window, handle: WindowHandle, wanted: int) -> bool:
        """Once regions have cost as much, if the cache can hold all windows that are as busy."""
        room = 3 * self.store.cache.limit  # Three quarters of it, in bases.
        if handle.spent < handle.review_at:
            return 2 * window.bases <= room and 4 * wanted >= window.bases
        self._clock += window.bases
        rivals = min(self._clock - handle.reviewed, self._all_bases)
        handle.spent, handle.reviewed, handle.review_at = 0, self._clock, window.bases
        return max(rivals, 2 * window.bases) <= room
