"""Writes plain windows until the input turns out to repeat itself, and linked ones from then on."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from dnacodecs.codecs.levels import MIXING_LEVEL, Method
from dnacodecs.container.block import BlockText
from dnacodecs.container.chunks import read_prefix
from dnacodecs.container.links import is_target
from dnacodecs.container.window import Window
from dnacodecs.decode.history import History
from dnacodecs.decode.sequential import LEAST_MEMORY
from dnacodecs.encode.decision import Decider, samples_of
from dnacodecs.encode.member import MadeChunk, Member
from dnacodecs.encode.windows import Draft, PlainWindows
from dnacodecs.errors import LimitError
from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.varint import Cursor
from dnacodecs.kernels.words import copy_bases
from dnacodecs.rlz.scopes import Reference, feeds_dictionary, literals_bytes
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.encode.reads.runs import Gatherer, PreparedReads
    from dnacodecs.encode.reads.windows import Closed
    from dnacodecs.encode.rlz_windows import LinkedWindows
    from dnacodecs.rlz.dictionary import Dictionary
    from dnacodecs.rlz.query import Query

#: The mixer prices close repeats better than links do, so this much input is coded both ways.
_MOST_TRIED_PLAIN = 1 << 26


class _Prepared(NamedTuple):
    part: Split
    samples: I64 | None = None
    query: Query | None = None


class LinkingWindows:
    def __init__(
        self,
        member: Member,
        method: Method,
        run: Run,
        history: History,
        reference: Callable[[], Reference] | None = None,
        earlier: Dictionary | None = None,
    ) -> None:
        """With a reference, or the dictionary of the archive that is added to, all is linked."""
        self._member, self._method, self._run = member, method, run
        self._history, self._reference = history, reference
        self._memory = max(run.memory, LEAST_MEMORY)
        self._plain = PlainWindows(member, method, run)
        self._linked: LinkedWindows | None = None
        self._decider = Decider()
        self._dictionary = earlier or (self._fresh_dictionary() if reference else None)
        member.on_window = self._note
        self._reads: Gatherer | None = None
        self._lock = threading.Lock()
        #: Whether reads have had a scope of their own since the dictionary was made.
        self._is_cut_off = False

    def prepare(self, piece: BlockText) -> _Prepared | PreparedReads:
        if piece.format.has_reads:
            return self._gatherer().prepare(piece)
        part = self._plain.prepare(piece)
        if not is_target(part.block):
            return _Prepared(part)
        if self._dictionary is not None:
            from dnacodecs.encode.rlz_windows import query_of

            return _Prepared(part, query=query_of(part))
        return _Prepared(part, samples=samples_of(part))

    def add(self, prepared: _Prepared | PreparedReads) -> None:
        if not isinstance(prepared, _Prepared):
            self._end_plain(is_last=False)
            if self._linked:
                self._linked.flush()
            self._gatherer().add(prepared)
            return
        if self._reads:
            self._reads.pass_over()
        if self._is_cut_off and self._dictionary is not None:
            self._linked, self._dictionary = None, self._fresh_dictionary()
        part, self._is_cut_off = prepared.part, False
        if not self._plain.draft.has_room(part.block):
            self._end_plain(is_last=False)
        if self._dictionary is None:
            self._plain.draft.add(part)
            self._decider.see(part.block.bases, prepared.samples)
        else:
            self._end_plain(is_last=False)
            self._link(part, prepared.query)

    def finish(self) -> None:
        if self._reads:
            self._reads.flush()
        self._end_plain(is_last=True)
        if self._linked:
            self._linked.flush()
        self._member.drain()
        self._history.close()

    def _gatherer(self) -> Gatherer:
        from dnacodecs.encode.reads.runs import Gatherer

        with self._lock:
            if self._reads is None:
                dictionary, reference = self._dictionary, None
                if dictionary and dictionary.reference:
                    reference = dictionary.reference.identity, dictionary.builder.table.literals
                settings = self._method, self._run, self._memory
                self._reads = Gatherer(*settings, self._add_reads_window, reference)
            return self._reads

    def _add_reads_window(self, window: Closed) -> None:
        if window.is_linked:
            self._is_cut_off = True
        elif self._dictionary is not None:
            self._dictionary.count(window.blocks, window.bases)
        codec = self._method.codec()
        memory = window.bases if self._run.executor else codec.memory(window.bases)
        self._member.add_window(window.encode, memory + window.stream_bytes, codec.parallel)

    def _note(self, chunk: MadeChunk, offset: int) -> None:
        if self._dictionary is None:
            window = Window(read_prefix(Cursor(chunk.prefix, "a new window").take, offset))
            self._history.note(window, chunk.body, chunk.packed)

    def _end_plain(self, is_last: bool) -> None:
        draft, is_first = self._plain.draft, not self._decider.bases_before
        if not draft.blocks:
            return
        if self._dictionary is not None:
            self._dictionary.count(draft.blocks, draft.bases)
        elif (fresh := self._decider.end_window(is_last)) is not None:
            is_small = is_first and is_last and draft.bases <= _MOST_TRIED_PLAIN
            if is_small and self._method.level >= MIXING_LEVEL:
                self._write_smaller(self._plain.take_draft())
            else:
                self._start_linking(self._plain.take_draft(), fresh)
        self._plain.flush()

    def _write_smaller(self, draft: Draft) -> None:
        from dnacodecs.encode.rlz_windows import LinkedWindows, query_of

        def code_linked() -> list[MadeChunk]:
            chunks: list[MadeChunk] = []
            settings = self._method, self._run, self._fresh_dictionary(), self._memory
            linked = LinkedWindows(lambda task, *_: chunks.append(task()), *settings, reports=False)
            for part in _parts_of(draft):
                linked.add(part, query_of(part))
            linked.flush()
            return chunks

        ways = self._run.map(lambda way: way(), [lambda: [self._plain.encode(draft)], code_linked])
        for chunk in min(ways, key=lambda way: sum(len(c.prefix) + len(c.body) for c in way)):
            self._member.add_window(functools.partial(MadeChunk, *chunk), 0, True)

    def _start_linking(self, draft: Draft, fresh: int) -> None:
        from dnacodecs.encode.rlz_windows import query_of

        parts = _parts_of(draft)
        for _ in range(fresh):
            self._plain.add(next(parts))
        self._plain.flush()
        self._member.drain()
        self._dictionary = self._dictionary_of_history()
        for part, query in self._run.queue().map(lambda part: (part, query_of(part)), parts):
            self._link(part, query)

    def _dictionary_of_history(self) -> Dictionary:
        """The latest windows, as many as there is memory for."""
        dictionary, history = self._fresh_dictionary(), self._history
        first, taken = len(history.windows), 0
        while first and history.failure is None and not history.windows[first - 1].links:
            taken += literals_bytes(history.windows[first - 1])
            if 3 * taken > self._memory:
                break
            first -= 1
        for at, window in enumerate(history.windows[first:], first):
            if feeds_dictionary(window):
                dictionary.add(history.coded(at))
                dictionary.load_all()
            else:
                dictionary.count(window.blocks, window.bases)
        history.close()
        return dictionary

    def _fresh_dictionary(self) -> Dictionary:
        from dnacodecs.rlz.dictionary import Dictionary

        dictionary = Dictionary(self._reference() if self._reference else None)
        if dictionary.builder.literals_size // 4 > self._memory:
            raise LimitError(
                f"the reference needs {dictionary.builder.literals_size >> 22} MiB, "
                f"and the limit on memory is {self._memory >> 20} MiB"
            )
        dictionary.load_all()
        return dictionary

    def _link(self, part: Split, query: Query | None) -> None:
        from dnacodecs.encode.rlz_windows import LinkedWindows, query_of

        if self._linked and self._linked.is_full(part.block):
            self._linked.flush()
            self._member.drain()
            self._linked = None
            self._dictionary = self._fresh_dictionary()
        if self._linked is None:
            assert self._dictionary is not None
            settings = self._member.add_window, self._method, self._run
            self._linked = LinkedWindows(*settings, self._dictionary, self._memory)
        self._linked.add(part, query or query_of(part))


def _parts_of(draft: Draft) -> Iterator[Split]:
    origin = 0
    for block, stored in zip(draft.blocks, draft.streams, strict=True):
        packed = empty_packed(block.bases)
        copy_bases(packed, 0, block.bases, draft.packed(), origin)
        origin += block.bases
        yield Split(block, stored, packed)
