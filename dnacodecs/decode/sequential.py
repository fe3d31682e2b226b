"""Decodes an archive from front to back, with whatever its linked windows copy from."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import IO, TYPE_CHECKING, NamedTuple

from dnacodecs.codecs.calls import decoder_for
from dnacodecs.container.chunks import ENTRIES, HEADER
from dnacodecs.container.sequential import ArchiveFile, Reordered
from dnacodecs.container.window import PAYLOAD, Window, blaming
from dnacodecs.decode.blocks import (
    SPARE_BLOCKS,
    block_codes,
    block_memory,
    check_block_memory,
    may_be_trimmed,
    solid_parts,
    stored_block,
)
from dnacodecs.decode.history import History
from dnacodecs.decode.parallel_reads import read_body
from dnacodecs.decode.windows import InMemory, decode_window
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.files.inputs import is_seekable, seekable_copy
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.sources import FileSource
from dnacodecs.formats.join import Originals, StoredBlock, quick_size
from dnacodecs.kernels import U8
from dnacodecs.rlz.scopes import (
    Lookup,
    feeds_dictionary,
    is_in_scope,
    key_of,
    kind_of_scope,
    literals_bytes,
)
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.read_blocks import ReadBlock
    from dnacodecs.decode.scopes import OpenScope, ScopeEntry

#: A dictionary may take this much, however small the budget.
LEAST_MEMORY = 1 << 26
#: A reference is loaded whole for a window with at least this share of its size, else by page.
_WHOLE_REFERENCE_SHARE = 32
# The most bytes of streams that are decoded ahead, for a block and for a window.
_LARGEST_PREPARED, _MOST_PREPARED = 1 << 18, 1 << 22
#: Takes bytes and their offset in the text, in any order and from any thread.
WriteAt = Callable[[int, memoryview], None]
#: A window, and by number those of its blocks that are prepared for joining.
_Decoded = tuple[InMemory, dict[int, StoredBlock]]


class _Reads(NamedTuple):
    block: ReadBlock
    originals: Originals | None


def decode_file(
    file: IO[bytes],
    run: Run,
    lookup: Lookup,
    write_at: WriteAt | None = None,
    cap: int | None = None,
    as_stored: bool = False,
) -> Generator[U8]:
    """The text of each block of the archive that starts at the file's position.

    None is given before it has been checked against its hash. With `write_at`, each thread hands
    its blocks to that, while they are in its own core's cache, and what is yielded is empty.
    A collection gives its files in order, or else `as_stored`, which is quicker and checks all.
    """
    with contextlib.ExitStack() as stack:
        if not (as_stored or hasattr(file, "source") or is_seekable(file)):
            file = Lookahead(file)  # type: ignore[assignment]
            if file.peek(len(HEADER) + 1)[len(HEADER) :] == bytes([ENTRIES]):  # type: ignore[attr-defined]
                file = stack.enter_context(seekable_copy(file))  # type: ignore[arg-type]
        source = getattr(file, "source", None)
        start, done = file.tell() if not source and is_seekable(file) else None, 0
        try:
            with contextlib.closing(
                _stored_text(file, run, lookup, write_at, cap, as_stored)
            ) as texts:
                for text in texts:
                    done += len(text)
                    yield text
            return
        except Reordered:
            if source is None and start is None:
                raise
        from dnacodecs.decode.contents import Contents

        contents = Contents(
            source or FileSource(file, start or 0, owned=False), run.threads, lookup=lookup
        )
        contents.check_whole()
        if cap is not None and (size := contents.joined().size) > cap:
            raise LimitError(f"the archive holds {size} bytes, and the cap is {cap}")
        for text in contents.texts_from(done, run):
            run.report(len(text))
            if write_at:
                write_at(done, text.data)
            done += len(text)
            yield text[:0] if write_at else text


def _stored_text(
    file: IO[bytes],
    run: Run,
    lookup: Lookup,
    write_at: WriteAt | None,
    cap: int | None,
    as_stored: bool,
) -> Generator[U8]:
    archive = ArchiveFile(file)
    with contextlib.closing(History(run, None if archive.is_pipe else archive.reread)) as history:
        scope = _LatestScopes(history, lookup, max(run.memory, LEAST_MEMORY))
        windows = archive.windows(functools.partial(read_body, file, run), cap, as_stored)
        texts, offset = run.queue(SPARE_BLOCKS), 0
        for parts, prepared in _decoded_windows(windows, run):
            window, entry = parts.window, scope.add(parts)
            reads = (
                _read_blocks(history, parts, entry)
                if entry and not feeds_dictionary(window)
                else {}
            )
            solid = solid_parts(window, parts.body)
            for number, block in enumerate(window.blocks):
                if number in solid:  # Each is freed once its last block is done.
                    prepared[number] = stored_block(
                        window, parts.body, number, solid=solid.pop(number)
                    )
                arguments = (
                    parts,
                    number,
                    entry,
                    reads.pop(number, None),
                    prepared.pop(number, None),
                )
                memory = block_memory(window, number, parts.body)
                yield from texts.add(
                    _join, *arguments, write_at, offset, memory=memory, size=block.size
                )
                run.report(block.size if entry else 0)
                offset += block.size
        yield from texts.drain()


def _prepare_blocks(window: Window, body: U8) -> dict[int, StoredBlock]:
    """Those with small, quick streams. Python is several times slower just after a long kernel."""
    prepared, room = {}, _MOST_PREPARED
    for number, block in enumerate(window.blocks):
        size = quick_size(block)
        if size is not None and size <= min(room, _LARGEST_PREPARED):
            try:
                (stored := stored_block(window, body, number)).prepare()
            except CorruptError:  # It is raised again in the block's turn.
                break
            prepared[number], room = stored, room - size
    return prepared


def _decode(window: Window, body: U8, run: Run) -> _Decoded:
    prepared = _prepare_blocks(window, body)  # First, while other threads join the last window.
    return InMemory(window, body, decode_window(window, window.part(body, PAYLOAD), run)), prepared


def _decoded_windows(windows: Iterable[tuple[Window, U8]], run: Run) -> Iterator[_Decoded]:
    queue = run.window_queue()
    for window, body in windows:
        for number in range(len(window.blocks)):
            check_block_memory(window, number, run.memory, body)
        memory, is_parallel = len(body) + window.bases, True
        if window.bases and not run.executor:
            codec = decoder_for(window.codec_name, window.codec_version)
            with blaming(window):
                memory = len(body) + codec.decode_memory(window.part(body, PAYLOAD), window.bases)
            is_parallel = codec.parallel
        queue.depth = run.windows_at_once(memory, is_parallel)
        size = 0 if run.executor else window.size
        yield from queue.add(_decode, window, body, run, memory=memory, size=size)
    yield from queue.drain()


def _read_blocks(history: History, parts: InMemory, entry: ScopeEntry) -> dict[int, _Reads]:
    """Those of the latest window, each with the blocks that it needs."""
    from dnacodecs.decode.read_blocks import find_mate_block, mate_chain, read_block

    windows, window, blocks = history.windows, parts.window, {}
    latest = len(windows) - 1
    front = functools.cache(lambda at: parts if at == latest else history.front(at))
    whole = functools.cache(lambda at: parts if at == latest else history.decoded(at))
    if window.has_first_mates:
        history.keep(
            parts.body[: None if window.has_originals else window.extents[PAYLOAD][0]].copy()
        )
    for number in range(len(window.blocks)):
        chain, originals = (
            mate_chain(functools.partial(find_mate_block, windows), latest, number),
            None,
        )
        if chain and may_be_trimmed(window, number, windows[chain[0][0]]):
            (at, found), mate = chain[0], whole(chain[0][0])
            if mate.window.is_linked(found) and key_of(windows, at) != key_of(windows, latest):
                raise CorruptError(f"{window.place} has reads that are trimmed from another scope")
            reads = read_block(lambda n, at=at: whole(n) if n == at else front(n), chain)  # type: ignore[misc]
            codes = functools.partial(block_codes, mate, found, entry, reads)
            originals = stored_block(mate.window, mate.body, found).as_originals(codes)
        blocks[number] = _Reads(read_block(front, [(latest, number), *chain]), originals)
    return blocks


def _join(
    parts: InMemory,
    number: int,
    entry: ScopeEntry | None,
    reads: _Reads | None,
    prepared: StoredBlock | None,
    write_at: WriteAt | None,
    offset: int,
) -> U8:
    block, originals = reads or (None, None)
    packed, origin = block_codes(parts, number, entry, block)
    like = block.mate_block.names if block and block.mate_block else None
    if like or not prepared:
        prepared = stored_block(parts.window, parts.body, number, like, originals=originals)
    try:
        text = prepared.text(packed, origin, bool(write_at))
    except CorruptError:
        with blaming(parts.window, number):
            raise
    if write_at is None:
        return text
    write_at(offset, text.data)
    return text[:0]


class _LatestScopes:
    """Keeps up the dictionary of the latest scope of each kind."""

    def __init__(self, history: History, lookup: Lookup, memory: int) -> None:
        self._history, self._lookup, self._memory = history, lookup, memory
        self._open: dict[int, OpenScope] = {}
        self._needed: dict[int, int] = {}

    def add(self, parts: InMemory) -> ScopeEntry | None:
        """Take in the next window, and give its entry if it is linked."""
        history = self._history
        history.note(*parts)
        if not parts.window.links:
            return None
        windows, at = history.windows, len(history.windows) - 1
        scope, reference = self._scope_of(at), parts.window.links.scope.reference
        is_large = bool(reference and _WHOLE_REFERENCE_SHARE * parts.window.size >= reference.size)
        while scope.end <= at:
            scope.add_next(windows, lambda n: parts if n == at else history.decoded(n))
            scope.dictionary.load_all(with_reference=is_large)
        return scope.entry(windows, at, history.decoded)

    def _scope_of(self, at: int) -> OpenScope:
        from dnacodecs.decode.scopes import open_scope

        windows, key = self._history.windows, key_of(self._history.windows, at)
        kinds = (kind for kind, scope in self._open.items() if scope.key == key)
        kind = next(kinds, kind_of_scope(windows, at))
        if kind in self._open and self._open[kind].key != key:
            del self._open[kind]
        start = self._open[kind].end if kind in self._open else key.first
        added = [windows[n] for n in range(start, at + 1) if is_in_scope(windows, n, key)]
        if kind not in self._open:
            if any(window.links for window in added[:-1]):
                raise CorruptError(
                    f"{windows[at].place} was written after other windows than these"
                )
            self._needed[kind] = key.reference[0] // 4 if key.reference else 0
        needed = self._needed[kind] = self._needed[kind] + sum(map(literals_bytes, added))
        if needed > self._memory:
            raise LimitError(
                f"decoding {windows[at].place} needs {needed >> 20} MiB for the sequence "
                f"that it copies from, and the limit on memory is {self._memory >> 20} MiB"
            )
        if kind not in self._open:
            self._open[kind] = open_scope(windows, at, self._lookup)
        return self._open[kind]
