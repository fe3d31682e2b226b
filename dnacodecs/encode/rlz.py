"""Factorizes blocks against a dictionary, so that the codec gets only their literals."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from itertools import accumulate

import numpy as np

from dnacodecs.codecs.levels import MIXING_LEVEL, Method
from dnacodecs.container.block import Block
from dnacodecs.container.links import is_target
from dnacodecs.encode.windows import Emit, NewWindow, WindowBuilder, bases_from
from dnacodecs.errors import PluginError
from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz import extraction
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.packed import with_holes
from dnacodecs.rlz.phrase_table import LITERAL, MAX_DICTIONARY, REVERSED, PhraseTable, new_phrases
from dnacodecs.rlz.query import Query, make_query
from dnacodecs.rlz.search import Effort, Factorizer
from dnacodecs.rlz.token_reader import TokenTables, declared_sizes, read_tables, read_target
from dnacodecs.rlz.token_writer import write_targets
from dnacodecs.threads.run import Run

_QUICK = Effort(rank_step=2, overlap=1, patience=0, calm=3, depth=32, dense_bases=1 << 24)
_USUAL = Effort(rank_step=2, overlap=2, patience=1, calm=2, depth=48, dense_bases=1 << 25)
_KEEN = Effort(rank_step=1, overlap=2, patience=3, calm=1, depth=64, dense_bases=1 << 25)
_THOROUGH = Effort(rank_step=1, overlap=4, patience=6, calm=0, depth=128, dense_bases=1 << 26)
_SLOW = Effort(rank_step=1, overlap=4, patience=10, calm=0, depth=192, dense_bases=1 << 26)
#: By level, from 1.
_EFFORTS = (_QUICK, _QUICK, _USUAL, _KEEN, _KEEN, _THOROUGH, _SLOW, _SLOW, _SLOW)
#: A window also ends when its phrases take this much memory.
_MOST_PHRASES_BYTES = 1 << 26
_WRONG = "a block's links decode to other bases, and nothing was kept"


def query_of(part: Split) -> Query | None:
    """Any thread may call this."""
    block = part.block
    if not is_target(block):
        return None
    masks = part.as_stored().masks()
    holes = masks.run_starts[:-1], masks.run_stops[:-1]
    is_whole = block.bases == block.residues
    packed = part.packed if is_whole else with_holes(part.packed, 0, block.residues, *holes)
    return make_query(packed, block.residues, *holes, part.record_starts())


class RlzEncoder:
    def __init__(
        self,
        method: Method,
        run: Run,
        emit: Emit,
        dictionary: Dictionary,
        memory: int,
        reports: bool = True,
    ) -> None:
        """The dictionary is loaded. `memory` is for it and for the index."""
        self._method, self._run, self._memory = method, run, memory
        self.dictionary, self._builder = dictionary, dictionary.builder
        # Progress is told by whichever is most of the work.
        codec_reports = reports and method.level >= MIXING_LEVEL
        self._search_reports = reports and not codec_reports
        self.windows = WindowBuilder(method, run, emit, dictionary.scope, codec_reports)
        self._factorizer: Factorizer | None = None
        #: Of the open window: its blocks' targets, and the literals and phrases' bytes before it.
        self._targets: dict[int, int] = {}
        self._literals_start = self._bytes_before = 0

    def is_full(self, block: Block) -> bool:
        """Whether it is time for a fresh dictionary."""
        builder, reference = self._builder, self.dictionary.reference
        least = reference.identity.size // 4 if reference else 0
        taken = builder.literals_size // 4 + builder.phrases_bytes() - least
        has_no_room = builder.size + block.residues > MAX_DICTIONARY
        return self._factorizer is not None and (has_no_room or 2 * taken > self._memory - least)

    def add(self, part: Split, query: Query | None = None) -> None:
        builder, block, query = self._builder, part.block, query or query_of(part)
        self._factorizer = self._factorizer or self._index_dictionary()
        has_room = self.windows.window.has_room(block, block.residues * is_target(block))
        if not has_room or builder.phrases_bytes() - self._bytes_before >= _MOST_PHRASES_BYTES:
            self.flush()
        window = self.windows.window
        if not window.blocks:
            self._targets, self._literals_start = {}, builder.reserve(0)
            self._bytes_before = builder.phrases_bytes()
        start = builder.literals_size
        if query is not None:
            target = self._targets[len(window.blocks)] = self._factorizer.find(query, self._run.map)
            if self._method.verify:
                _check_phrases(builder.table, target, query)
        count = builder.literals_size - start
        window.add(
            Split(block, part.stored, bases_from(builder.table.literals, start, count)), count
        )
        if self._search_reports:
            self._run.report(block.size)

    def flush(self) -> None:
        if self.windows.window.blocks:
            state = self._builder.table, self._targets, self._literals_start
            self.windows.window.write_links = functools.partial(self._write_tokens, *state)
            if self.dictionary.reference:
                self.windows.window.copied = [_copies(self._builder.table, self._targets.values())]
            self.windows.flush()

    def release(self) -> None:
        """Free the index, before the next dictionary is loaded."""
        self._factorizer = None

    def _index_dictionary(self) -> Factorizer:
        builder, effort = self._builder, _EFFORTS[self._method.level - 1]
        factorizer = Factorizer(builder, effort, self._memory // 3, self._run.threads)
        factorizer.learn(range(builder.table.targets), self._run.map, builder.literals_size)
        return factorizer

    def _write_tokens(
        self, table: PhraseTable, targets: dict[int, int], literals_start: int, window: NewWindow
    ) -> bytes:
        stored, streams = write_targets(table, list(targets.values()))
        window.links = dict(zip(targets, streams, strict=True))
        if self._method.verify:
            tables = read_tables(np.frombuffer(stored, np.uint8))
            starts = list(accumulate(window.coded, initial=literals_start))
            for number, target in targets.items():
                literals = range(*starts[number : number + 2])
                _check_tokens(table, target, tables, window.links[number], literals)
        return stored


def _copies(table: PhraseTable, targets: Iterable[int]) -> tuple[I64, I64]:
    """The ranges that these targets copy."""
    spans = (np.arange(table.first_phrases[one], table.stop_phrases[one]) for one in targets)
    phrases = np.concatenate([np.empty(0, np.int64), *spans])
    phrases = phrases[table.phrases.sources[phrases] & 3 < LITERAL]
    sources, starts = table.phrases.sources[phrases], table.phrases.starts
    sizes = starts[phrases + 1] - starts[phrases]
    lows = (sources >> 2) - (sources & 3 == REVERSED) * (sizes - 1)
    return lows, lows + sizes


def _check_phrases(table: PhraseTable, target: int, query: Query) -> None:
    """That a target's phrases give the query's bases."""
    walk, start = extraction.new_walk(empty_packed(query.size)), table.target_starts.item(target)
    is_whole = not extraction.read_range(walk, table, start, start + query.size)
    wrong, holes = walk.out ^ query.forward.packed[: len(walk.out)], query.forward.holes
    if (
        not is_whole
        or walk.too_deep != extraction.NOWHERE
        or (wrong & ~holes if len(holes) else wrong).any()
    ):
        raise PluginError(_WRONG)


def _check_tokens(
    table: PhraseTable, target: int, tables: TokenTables, stream: bytes, literals: range
) -> None:
    """That a stream gives a target's phrases."""
    count, substitutions, data = declared_sizes(np.frombuffer(stream, np.uint8))
    read, made = new_phrases(count + 1, substitutions), table.phrases
    firsts, stops = np.zeros((2, 1), np.int64)
    alone = PhraseTable(
        read, table.target_starts[target:], firsts, stops, table.literals, table.pages, 1
    )
    is_sound = read_target(
        alone, 0, tables, data, count, substitutions, literals.start, literals.stop
    )
    first, stop = table.first_phrases.item(target), table.stop_phrases.item(target)
    pairs = [
        (read.starts[:count], made.starts[first:stop]),
        (read.sources[:count], made.sources[first:stop]),
        (
            read.substitutions,
            made.substitutions[made.first_substitutions[first] : made.first_substitutions[stop]],
        ),
    ]
    if not is_sound or not all(np.array_equal(*pair) for pair in pairs):
        raise PluginError(_WRONG)
