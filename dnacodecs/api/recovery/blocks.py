"""Decodes each block of a window that does not depend on a damaged page."""

from __future__ import annotations

import contextlib
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.container.indexed import Directory
from dnacodecs.container.links import NEW_SCOPE, Scope
from dnacodecs.container.window import Window
from dnacodecs.decode.scopes import ScopeEntry, Scopes
from dnacodecs.decode.store import Store
from dnacodecs.errors import CorruptError, DnzError, NoReferenceError
from dnacodecs.files.sources import Source
from dnacodecs.formats import utf16
from dnacodecs.kernels import U8
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.scopes import Lookup, feeds_dictionary, is_linked_sequence
from dnacodecs.threads.run import Run


class Saved(NamedTuple):
    """A block's text, which matches its hash."""

    text: U8
    #: Where its first record starts, if it has one.
    first_start: int | None
    #: Where the record starts that may go on in the next block, or else its end.
    last_start: int


class Loss(NamedTuple):
    cause: str
    #: Bytes of text, where that is known, and the records that start in them.
    size: int | None = None
    records: int = 0


class Decoder(Store):
    """Of the windows that were found. It guesses what reads depend on, if some between are lost.

    That is safe, since a block is saved only if its text matches its hash.
    """

    def __init__(self, source: Source, windows: list[Window], run: Run, lookup: Lookup) -> None:
        _recount_scopes(windows)
        directory = Directory(
            source, windows, [np.empty(0, np.uint8)] * len(windows), [0], [], [], []
        )
        super().__init__(source, run.threads, lookup=lookup, directory=directory)
        self._scopes = Scopes(windows, self._parts.__getitem__, lookup, run.memory)
        self._is_intact: dict[int, bool] = {}
        self._guessed: tuple[object, ScopeEntry] | None = None

    def block(self, at: int, number: int) -> Saved | Loss:
        block = self._first_blocks[at] + number
        try:
            return self._saved(block)
        except NoReferenceError:  # With the reference, nothing need be lost.
            raise
        except DnzError as error:
            return Loss(str(error), self.blocks[block].size, self.blocks[block].records)

    def has(self, start: int, stop: int) -> bool:
        """Whether a range of the text can be decoded."""
        first, end = bisect_right(self.text_starts, start) - 1, bisect_left(self.text_starts, stop)
        for block in range(first, end):
            if block not in self._is_intact:
                self._is_intact[block] = isinstance(self.block(*self.locate(block)[:2]), Saved)
            if not self._is_intact[block]:
                return False
        return True

    def _saved(self, number: int) -> Saved:
        block, text = self.blocks[number], self.text_task(number)()
        if not block.records or not block.format.has_records:
            return Saved(text, None, block.size)
        starts = self.record_starts(number).text
        if block.encoding:
            starts = utf16.original_offsets(utf16.parsed_form(text, block.encoding), starts)
        # FASTA is cut anywhere. The other formats end a block outside a record only if it is whole.
        ends_read = not (block.format.has_sequences or block.exit or block.problem)
        return Saved(text, starts.item(0), block.size if ends_read else starts.item(-1))

    def _mate_block(self, at: int, number: int) -> tuple[int, int] | None:
        with contextlib.suppress(CorruptError):
            return super()._mate_block(at, number)
        windows, wanted = self.windows, self.windows[at].mate_block(number)
        assert wanted
        blocks = ((w, n) for w in range(at, -1, -1) for n in range(len(windows[w].blocks)))
        earlier = (found for found in blocks if found < (at, number))
        return next(((w, n) for w, n in earlier if windows[w].may_be(n, wanted)), None)

    def _scope_entry(self, at: int) -> ScopeEntry:
        """For reads: the reference, and the latest consensus in what is left of their scope."""
        if feeds_dictionary(self.windows[at]):
            return super()._scope_entry(at)
        links, sources = self.windows[at].links, list[int]()
        assert links
        reference = links.scope.reference
        for earlier in reversed(range(max(at - links.scope.back, 0), at)):
            window = self.windows[earlier]
            if window.links and not window.blocks and window.links.scope.reference == reference:
                sources.insert(0, earlier)
                if not window.links.scope.back:
                    break
        if self._guessed is None or self._guessed[0] != (reference, sources):
            dictionary = Dictionary(self.lookup(reference) if reference else None)
            for listed in (one.links for one in self.windows if one.links and reference):
                if dictionary.reference and listed.scope.reference == reference:
                    dictionary.reference.supply(listed.contigs, dictionary.builder.table.literals)
            for source in sources:
                dictionary.add(self._parts[source])
            entry = ScopeEntry(dictionary, {}, dictionary.builder.literals_size)
            self._guessed = (reference, sources), entry
        return self._guessed[1]


def _recount_scopes(windows: Sequence[Window]) -> None:
    """Finds where genomes' scopes start by their checks, since they may pass over lost windows."""
    starts, after, scope = set[int](), 0, NEW_SCOPE
    for at, window in enumerate(windows):
        if window.links and is_linked_sequence(window):
            own = window.links.scope
            tried = [(scope, after)] if scope.back else []
            tried += [(NEW_SCOPE, first) for first in range(max(at - own.back, after), at + 1)]
            found = (_moved_past(before, windows[first:at]) for before, first in tried)
            scope = next((own._replace(back=s.back) for s in found if s.check == own.check), own)
            window.links, after = window.links._replace(scope=scope), at + 1
            starts.add(at - scope.back)
            scope = scope.joined_by(window.blocks, window.bases)
    for at, window in enumerate(windows):  # No other scope may now seem to be one of those.
        while window.links and not is_linked_sequence(window) and window.links.scope.back:
            scope = window.links.scope
            if at - scope.back not in starts:
                break
            window.links = window.links._replace(scope=scope._replace(back=scope.back - 1))


def _moved_past(scope: Scope, windows: Sequence[Window]) -> Scope:
    for window in windows:
        scope = (
            scope.passing_over() if window.links else scope.joined_by(window.blocks, window.bases)
        )
    return scope
