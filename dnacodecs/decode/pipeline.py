"""Decodes an archive from front to back, a block of text at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from dnacodecs.codecs.calls import WindowJob, decode_bases, decoder_for
from dnacodecs.container.window import PAYLOAD, Window, blaming
from dnacodecs.decode.budget import SPARE_BLOCKS, block_memory, check_block_memory
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.formats.join import StoredBlock, quick_size
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.threads.run import Run

# The most bytes of streams that are decoded ahead, for a block and for a window.
_LARGEST_PREPARED, _MOST_PREPARED = 1 << 18, 1 << 22
#: Takes bytes and their offset in the text, in any order and from any thread.
Placer = Callable[[int, memoryview], None]


#: Given a block's number and a range of its codes: packed codes, and where its code 0 would be.
BlockBases = Callable[[int, int, int], tuple[U8, int]]


class Linked(NamedTuple):
    """What the blocks of a linked window get from outside it."""

    bases: BlockBases
    #: By block, for those that have a partner: gives the partner's names.
    likes: Mapping[int, Callable[[], U8]]


class Decoded(NamedTuple):
    """A window with its body, checked, and its codec's bases."""

    window: Window
    body: U8
    packed: U8
    #: By number, those of its blocks that are prepared for joining.
    prepared: Mapping[int, StoredBlock] = MappingProxyType({})

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        return [self.window.part(self.body, key) for key in keys]

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        return self.packed, start


def decode_window(window: Window, payload: U8, run: Run, reports: bool = True) -> U8:
    """A window's coded bases, packed. A linked window's progress is reported by its blocks."""
    job = WindowJob(run, window.bases, window.size if reports and not window.links else 0)
    arguments = window.codec_name, window.codec_version, payload, window.bases
    with blaming(window):
        if not window.bases:
            packed = empty_packed(0)
        elif run.executor:
            packed = run.call_executor(decode_bases, *arguments)
        else:
            packed = decode_bases(*arguments, job)
    job.finish()
    return packed


def _stored(
    window: Window, body: U8, number: int, like: Callable[[], U8] | None = None
) -> StoredBlock:
    block, counts_n_runs = window.blocks[number], window.counts_n_runs(number)
    return StoredBlock(block, lambda k: window.part(body, (number, k)), None, counts_n_runs, like)


def _prepare_blocks(window: Window, body: U8) -> dict[int, StoredBlock]:
    """Those with small, quick streams. Python is several times slower just after a long kernel."""
    prepared, room = {}, _MOST_PREPARED
    for number, block in enumerate(window.blocks):
        size = quick_size(block)
        if size is not None and size <= min(room, _LARGEST_PREPARED):
            try:
                (stored := _stored(window, body, number)).prepare()
            except CorruptError:  # It is raised again in the block's turn.
                break
            prepared[number], room = stored, room - size
    return prepared


def _decode(window: Window, body: U8, run: Run) -> Decoded:
    prepared = _prepare_blocks(window, body)  # First, while other threads join the last window.
    return Decoded(window, body, decode_window(window, window.part(body, PAYLOAD), run), prepared)


def _decoded_windows(windows: Iterable[tuple[Window, U8]], run: Run) -> Iterator[Decoded]:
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
        yield from queue.add(_decode, window, body, run, memory=memory)
    yield from queue.drain()


def _join(
    decoded: Decoded, linked: Linked | None, number: int, place: Placer | None, offset: int
) -> U8:
    window, body, packed, prepared = decoded
    origin, like = window.origins[number], linked.likes.get(number) if linked else None
    if linked and window.is_linked(number):
        block = window.blocks[number]
        count = block.residues if window.counts_n_runs(number) else block.bases
        packed, origin = linked.bases(number, 0, count)
    stored = None if like else prepared.get(number)
    try:
        text = (stored or _stored(window, body, number, like)).text(packed, origin, bool(place))
    except CorruptError:
        with blaming(window, number):
            raise
    if place is None:
        return text
    place(offset, text.data)
    return text[:0]


def decode_text(
    windows: Iterable[tuple[Window, U8]],
    run: Run,
    admit: Callable[[Decoded], Linked | None],
    place: Placer | None = None,
) -> Generator[U8]:
    """The text of each block. None is given before it has been checked against its hash.

    `admit` is shown each window in order, and gives the bases of those that are linked.
    With `place`, each thread hands its blocks to that, while they are in its own core's cache,
    and what is yielded is empty.
    """
    texts = run.queue(SPARE_BLOCKS)
    offset = 0
    for decoded in _decoded_windows(windows, run):
        linked = admit(decoded)
        for number, block in enumerate(decoded.window.blocks):
            task = functools.partial(_join, decoded, linked, number, place, offset)
            yield from texts.add(task, memory=block_memory(decoded.window, number, decoded.body))
            run.report(block.size if linked else 0)
            offset += block.size
    yield from texts.drain()


def capping(cap: int | None) -> Callable[[Window], None]:
    """A check that refuses the window that would take the text past a size."""
    total = 0

    def check(window: Window) -> None:
        nonlocal total
        total += window.size
        if cap is not None and total > cap:
            raise LimitError(f"the archive holds {total} bytes or more, and the cap is {cap}")

    return check
