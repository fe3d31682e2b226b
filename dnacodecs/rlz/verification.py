"""For `verify`: reads links back before they are written."""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import PluginError
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz import extraction
from dnacodecs.rlz.phrase_table import PhraseTable, new_phrases
from dnacodecs.rlz.query import Query
from dnacodecs.rlz.token_reader import TokenTables, declared_sizes, read_target


def _fail() -> PluginError:
    return PluginError("a block's links decode to other bases, and nothing was kept")


def check_phrases(table: PhraseTable, target: int, query: Query) -> None:
    """That a target's phrases give the query's bases."""
    walk, start = extraction.new_walk(empty_packed(query.size)), table.target_starts.item(target)
    is_whole = not extraction.read_range(walk, table, start, start + query.size)
    wrong, holes = walk.out ^ query.forward.packed[: len(walk.out)], query.forward.holes
    if (
        not is_whole
        or walk.too_deep != extraction.NOWHERE
        or (wrong & ~holes if len(holes) else wrong).any()
    ):
        raise _fail()


def check_tokens(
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
        raise _fail()
