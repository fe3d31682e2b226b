"""Decodes each block of a window that does not depend on a damaged page."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.indexed import Directory
from dnacodecs.container.window import Window
from dnacodecs.decode.scopes import ScopeEntry, Scopes
from dnacodecs.decode.store import Store
from dnacodecs.errors import CorruptError, DnzError, NoReferenceError
from dnacodecs.files.sources import Source
from dnacodecs.formats import utf16
from dnacodecs.kernels import U8
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.scopes import Lookup, feeds_dictionary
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
        directory = Directory(source, windows, [np.empty(0, np.uint8)] * len(windows), [0], [])
        super().__init__(source, run.threads, lookup=lookup, directory=directory)
        self._scopes = Scopes(windows, self._parts.__getitem__, lookup, run.memory)
        self._guessed: tuple[object, ScopeEntry] | None = None

    def block(self, at: int, number: int) -> Saved | Loss:
        block = self._first_blocks[at] + number
        try:
            return self._saved(block)
        except NoReferenceError:  # With the reference, nothing need be lost.
            raise
        except DnzError as error:
            return Loss(str(error), self.blocks[block].size, self.blocks[block].records)

    def _saved(self, number: int) -> Saved:
        block, text = self.blocks[number], self.text_task(number)()
        if not block.records or not block.format.has_records:
            return Saved(text, None, block.size)
        starts = self.record_starts(number).text
        if block.encoding:
            starts = utf16.original_offsets(utf16.parsed_form(text, block.encoding), starts)
        # FASTQ is cut between reads, and FASTA anywhere.
        ends_read = block.format.has_reads and block.exit == kinds.LINE_START and not block.problem
        return Saved(text, starts.item(0), block.size if ends_read else starts.item(-1))

    def _mate_block(self, at: int, number: int) -> tuple[int, int] | None:
        with contextlib.suppress(CorruptError):
            return super()._mate_block(at, number)
        windows, wanted = self.windows, self.windows[at].mate_block(number)
        assert wanted
        blocks = ((w, n) for w in range(at, -1, -1) for n in range(len(windows[w].blocks)))
        return next(((w, n) for w, n in blocks if windows[w].may_be(n, wanted)), None)

    def _scope_entry(self, at: int) -> ScopeEntry:
        """For reads: the reference, and the latest consensus in what is left of their scope."""
        if feeds_dictionary(self.windows[at]):
            return super()._scope_entry(at)
        links, sources = self.windows[at].links, list[int]()
        assert links
        for earlier in range(at - 1, max(at - links.scope.back, 0) - 1, -1):
            window = self.windows[earlier]
            if window.links and feeds_dictionary(window):
                sources.insert(0, earlier)
            if not window.links or not window.links.scope.back:
                break
        reference = links.scope.reference
        if self._guessed is None or self._guessed[0] != (reference, sources):
            dictionary = Dictionary(self._lookup(reference) if reference else None)
            for source in sources:
                dictionary.add(self._parts[source])
            entry = ScopeEntry(dictionary, {}, dictionary.builder.literals_size)
            self._guessed = (reference, sources), entry
        return self._guessed[1]
