"""Writes plain windows until the input turns out to repeat itself, and linked ones from then on."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from dnacodecs.codecs.levels import MIXING_LEVEL, Method
from dnacodecs.container.block import BlockText
from dnacodecs.container.links import NEW_SCOPE, Scope, is_target
from dnacodecs.decode.history import History
from dnacodecs.decode.sequential import LEAST_MEMORY
from dnacodecs.encode.member import Member
from dnacodecs.encode.windows import NewWindow, WindowBuilder, bases_from, coded_size
from dnacodecs.errors import LimitError
from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64
from dnacodecs.rlz.scopes import ReadSource, Reference, earliest_start, feeds_dictionary
from dnacodecs.rlz.sketch import RepeatSketch, take_samples
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.encode.reads import PreparedReads, ReadWriter
    from dnacodecs.encode.rlz import RlzEncoder
    from dnacodecs.rlz.contigs import ContigLister
    from dnacodecs.rlz.dictionary import Dictionary
    from dnacodecs.rlz.query import Query

# A window is linked if this much of it repeats earlier records, or this much of its last block.
_WINDOW_SHARE, _LAST_BLOCK_SHARE = 1 / 4, 3 / 5
#: The last window's repeats must be this share of all before, to be worth reading that again.
_HISTORY_SHARE = 1 / 32
_LEAST_BASES, _LEAST_SAMPLED = 1 << 17, 1 << 11
#: Leading blocks with less than this share of repeats stay plain, if they have so many bases.
_FRESH_SHARE, _LEAST_FRESH = 1 / 8, 1 << 24
#: The mixer prices close repeats better than links do, so this much input is coded both ways.
_MOST_TRIED_PLAIN = 1 << 26


class _Prepared(NamedTuple):
    part: Split
    samples: I64 | None = None
    query: Query | None = None


class Strategy:
    def __init__(
        self,
        member: Member,
        method: Method,
        run: Run,
        history: History,
        reference: Callable[[], Reference] | None = None,
        earlier: Dictionary | None = None,
        read_source: ReadSource | None = None,
    ) -> None:
        """With a reference, or the dictionary of the archive that is added to, all is linked."""
        self._member, self._method, self._run = member, method, run
        self._history, self._reference = history, reference
        self._memory = max(run.memory, LEAST_MEMORY)
        self._plain = WindowBuilder(method, run, self._emit)
        self._detector = _RepeatDetector()
        self._rlz: RlzEncoder | None = None
        self._reads: ReadWriter | None = None
        self._lock = threading.Lock()
        self._read_source = read_source or ReadSource()
        #: For the open scope of reads, and for that of other sequence.
        self._listers: dict[bool, ContigLister] = {}
        member.on_window = history.note
        if earlier or reference:
            self._use(earlier or self._fresh_dictionary())

    def prepare(self, text: BlockText) -> _Prepared | PreparedReads:
        if text.format.has_reads or text.number:
            return self._read_writer().prepare(text)
        part = self._plain.prepare(text)
        if self._rlz is None:
            return _Prepared(part, samples=_samples_of(part))
        from dnacodecs.encode.rlz import query_of

        return _Prepared(part, query=query_of(part))

    def add(self, prepared: _Prepared | PreparedReads) -> None:
        if not isinstance(prepared, _Prepared):
            self._end_window(is_last=False)
            self._read_writer().add(prepared)
            return
        if self._reads:
            self._reads.count_other()
        part = prepared.part
        if not self._plain.window.has_room(part.block, part.block.bases):
            self._end_plain(is_last=False)
        if self._rlz is None:
            self._plain.add(part)
            self._detector.see(part.block.bases, prepared.samples)
        else:
            self._link(part, prepared.query)

    def finish(self) -> None:
        if self._reads:
            self._reads.flush(is_last=True)
        self._end_window(is_last=True)
        self._member.drain()
        self._history.close()

    def _read_writer(self) -> ReadWriter:
        from dnacodecs.encode.reads import ReadWriter

        with self._lock:
            if self._reads is None:
                if self._rlz and (reference := self._rlz.dictionary.reference):
                    loaded = self._rlz.dictionary.builder.table.literals, reference.identity.size
                    self._read_source.scope = NEW_SCOPE._replace(reference=reference.identity)
                    self._read_source.load = lambda: loaded
                settings = self._method, self._run, self._emit, self._memory
                self._reads = ReadWriter(*settings, self._read_source)
            return self._reads

    def _emit(self, window: NewWindow) -> None:
        """Each open scope moves past the window. Its own builder then has it join."""
        if self._rlz and (scope := self._rlz.windows.scope) and scope.back:
            is_plain, blocks = not window.scope, window.blocks
            after = scope.joined_by(blocks, window.bases) if is_plain else scope.passing_over()
            self._rlz.windows.scope = after
        if self._read_source.scope.back:
            self._read_source.scope = self._read_source.scope.passing_over()
        if window.scope and window.scope.reference:
            self._list_contigs(window, window.scope)
        self._member.add_window(window)

    def _list_contigs(self, window: NewWindow, scope: Scope) -> None:
        from dnacodecs.rlz.contigs import ContigLister

        dictionary = self._rlz and self._rlz.dictionary
        if dictionary and dictionary.reference and dictionary.scope.reference == scope.reference:
            is_reads = window.write_links is None
            if not scope.back or is_reads not in self._listers:
                self._listers[is_reads] = ContigLister(dictionary.reference.contigs())
            window.list_contigs(self._listers[is_reads].table(window.copied).packed())

    def _end_window(self, is_last: bool) -> None:
        self._end_plain(is_last)
        if self._rlz:
            self._rlz.flush()

    def _end_plain(self, is_last: bool) -> None:
        window, is_first = self._plain.window, not self._detector.bases_before
        if window.blocks and (fresh := self._detector.end_window(is_last)) is not None:
            is_small = is_first and is_last and window.bases <= _MOST_TRIED_PLAIN
            if is_small and self._method.level >= MIXING_LEVEL:
                self._write_smaller(self._plain.take())
            else:
                self._start_linking(self._plain.take(), fresh)
        self._plain.flush()

    def _write_smaller(self, plain: NewWindow) -> None:
        from dnacodecs.encode.rlz import RlzEncoder

        linked: list[NewWindow] = []

        def linked_size() -> int:
            settings = self._method, self._run, linked.append, self._fresh_dictionary()
            encoder = RlzEncoder(*settings, self._memory, reports=False)
            for part in _parts_of(plain):
                encoder.add(part)
            encoder.flush()
            return coded_size(linked)

        sizes = self._run.map(lambda size: size(), [lambda: coded_size([plain]), linked_size])
        for window in linked if sizes[1] < sizes[0] else [plain]:
            self._emit(window)

    def _start_linking(self, window: NewWindow, fresh: int) -> None:
        from dnacodecs.encode.rlz import query_of

        parts = _parts_of(window)
        for _ in range(fresh):
            self._plain.add(next(parts))
        self._plain.flush()
        self._member.drain()
        self._use(self._dictionary_of_history())
        for part, query in self._run.queue().map(lambda part: (part, query_of(part)), parts):
            self._link(part, query)

    def _dictionary_of_history(self) -> Dictionary:
        """The latest windows, as many as there is memory for."""
        dictionary, history = self._fresh_dictionary(), self._history
        windows = history.windows if history.failure is None else []
        first = earliest_start(windows, 0, self._memory)
        for at, window in enumerate(windows[first:], first):
            if window.links:
                dictionary.scope = dictionary.scope.passing_over()
            elif feeds_dictionary(window):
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

    def _use(self, dictionary: Dictionary) -> None:
        from dnacodecs.encode.rlz import RlzEncoder

        self._member.on_window = None
        self._rlz = RlzEncoder(self._method, self._run, self._emit, dictionary, self._memory)

    def _link(self, part: Split, query: Query | None) -> None:
        assert self._rlz is not None
        if self._rlz.is_full(part.block):
            self._rlz.flush()
            self._member.drain()
            self._rlz.release()
            self._use(self._fresh_dictionary())
        self._rlz.add(part, query)


def _parts_of(window: NewWindow) -> Iterator[Split]:
    origin = 0
    for block, stored in zip(window.blocks, window.streams, strict=True):
        yield Split(block, stored, bases_from(window.packed(), origin, block.bases))
        origin += block.bases


def _samples_of(part: Split) -> I64 | None:
    """Any thread may call this."""
    block = part.block
    if not is_target(block) or block.bases < _LEAST_SAMPLED:
        return None
    starts = part.record_starts() * (block.bases / block.residues)
    return take_samples(part.packed, block.bases, starts.astype("i4"))


class _RepeatDetector:
    """Decides, from a sketch of the blocks that go by, when to start linking."""

    def __init__(self) -> None:
        self._sketch: RepeatSketch | None = None
        #: For each block of the window: its bases, and their samples.
        self._blocks: list[tuple[int, I64 | None]] = []
        self.bases_before = 0

    def see(self, bases: int, samples: I64 | None) -> None:
        self._blocks.append((bases, samples))

    def _share(self, samples: I64 | None) -> float:
        if samples is None:
            return 0
        self._sketch = self._sketch or RepeatSketch()
        return self._sketch.repeated_share(samples)

    def end_window(self, is_last: bool) -> int | None:
        """The first of the window's blocks to link, if any."""
        seen, before, self._blocks = self._blocks, self.bases_before, []
        self.bases_before += (total := sum(bases for bases, _ in seen))
        if is_last and self.bases_before < _LEAST_BASES:
            return None
        blocks = [(bases, self._share(samples)) for bases, samples in seen]
        repeated = sum(n * share for n, share in blocks)
        is_repetitive = repeated >= _WINDOW_SHARE * total
        if is_last:
            is_repetitive &= repeated >= _HISTORY_SHARE * before
        else:
            is_repetitive |= blocks[-1][1] >= _LAST_BLOCK_SHARE
        if not (repeated and is_repetitive and self.bases_before >= _LEAST_BASES):
            return None
        first = next(at for at, (_, share) in enumerate(blocks) if share >= _FRESH_SHARE)
        return first if sum(n for n, _ in blocks[:first]) >= _LEAST_FRESH else 0
