"""Reads files, several at once, and hands a writer their blocks in order."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import chain, islice
from typing import IO, Any, NamedTuple

from dnacodecs.api.collections.inputs import InputFile, blaming
from dnacodecs.api.exact import Form, NewRecipe
from dnacodecs.container import foreign
from dnacodecs.container.block import BlockText
from dnacodecs.container.file_table import SMALL_FILE, TableWriter
from dnacodecs.encode.writer import Writer
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.notices import Remark, listening, remark
from dnacodecs.files.paths import has_wrapper_suffix
from dnacodecs.files.readers import BlockReader
from dnacodecs.files.sources import read_some
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.mates import holds_reads
from dnacodecs.formats.sniff import annotated_format, sniff
from dnacodecs.threads.queue import SMALL_TASK
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Spool

#: A file that takes more than this is read by all threads, and a smaller one by one of them.
_MOST_STORED = 1 << 23
_STEPS_AHEAD = 6


class _End(NamedTuple):
    """A file's size, which comes before its last block."""

    size: int


class _Reads:
    """A file of reads starts. It is not read ahead, since an earlier file may decide its cuts."""


#: A small file is its text, and nothing else.
_Step = bytes | BlockText | _End | _Reads
_Remarks = list[tuple[Remark, str]]


@contextlib.contextmanager
def text_of(
    file: InputFile, run: Run | None = None, recipe: NewRecipe | None = None
) -> Iterator[IO[bytes]]:
    """What is stored as a file's text. `recipe` gets its recipe, if it is to have one."""
    assert file.open
    with blaming(file.label), file.open() as opened:
        if file.form is Form.AS_IT_IS:
            for data in file.recipe.stored() if recipe and file.recipe else ():
                recipe.add(data)  # type: ignore[union-attr]
            yield opened
        elif file.form is Form.TEXT_AND_RECIPE:
            yield BlockReader((recipe or NewRecipe(Spool())).text_of(opened, run))  # type: ignore[misc]
        else:
            with (
                unwrapped(opened, run.submit, run.threads) if run else unwrapped(opened) as content
            ):
                yield content


class Intake:
    """`on_file` is told of each file once all of it has been read, with its recipe."""

    def __init__(
        self,
        writer: Writer,
        table: TableWriter,
        run: Run,
        on_file: Callable[[InputFile, NewRecipe], object],
    ) -> None:
        self._writer, self._table, self._run, self._on_file = writer, table, run, on_file
        self._waiting, self._spool = run.queue(), Spool()
        #: Cuts the small files so far, which all have this first mark, this format, or neither.
        self._shared: Cutter | None = None
        self._mark: object = None

    def add(self, file: InputFile) -> None:
        size, recipe = file.size, NewRecipe(self._spool)
        is_tiny = size is not None and size <= SMALL_TASK and file.form is Form.AS_IT_IS
        is_large = file.is_fleeting or file.front or (size or 0) > _MOST_STORED
        if is_large or self._run.threads == 1 or (is_tiny and not self._waiting):
            self.drain()
            with contextlib.closing(self._steps(file, recipe, self._run)) as steps:
                self._write(file, recipe, steps)
        else:
            for begun in self._waiting.add(self._begin, file, recipe):
                self._write(*begun)

    def finish(self) -> None:
        self.drain()
        self._end_shared()

    def drain(self) -> None:
        for begun in self._waiting.drain():
            self._write(*begun)

    def _begin(
        self, file: InputFile, recipe: NewRecipe
    ) -> tuple[InputFile, NewRecipe, Iterable[_Step], _Remarks]:
        steps, remarks = self._steps(file, recipe, None), _Remarks()
        with listening(lambda *said: remarks.append(said)):
            begun = list(islice(steps, 1))
            if not isinstance(begun[0], _Reads):
                begun += islice(steps, _STEPS_AHEAD - 1)
            return file, recipe, chain(begun, steps), remarks

    def _steps(self, file: InputFile, recipe: NewRecipe, run: Run | None) -> Generator[_Step]:
        with text_of(file, run, recipe) as content:
            ahead: Any = Lookahead(content)
            front = _front_of(ahead, file)
            is_said = file.form is Form.AS_IT_IS and has_wrapper_suffix(file.entry.name)
            if not is_said and (kind := foreign.packed_kind(bytes(front[:512]))):
                problem = "it is stored as it is, so it will hardly shrink, and offers no records"
                remark(Remark.NOTICE, f"the content is {kind}: {problem}")
            if len(front) < SMALL_FILE:
                yield bytes(front)
                return
            has_reads = sniff(sample := bytes(front)).format.has_reads or holds_reads(sample)
            if has_reads:
                yield _Reads()
            cutter = self._writer.new_cutter(self._writer.mates if has_reads else None)
            size, held = 0, list[BlockText]()
            while count := read_some(ahead, cutter.space()):
                size += count
                held += cutter.fill(count)
                while len(held) > 1:
                    yield held.pop(0)
        yield _End(size)
        yield from held
        yield from cutter.finish()

    def _write(
        self,
        file: InputFile,
        recipe: NewRecipe,
        steps: Iterable[_Step],
        remarks: Iterable[Any] = (),
    ) -> None:
        heard = list(remarks)
        with listening(lambda *said: heard.append(said)):
            for step in steps:
                if isinstance(step, bytes):
                    self._table.add(file.entry.name, len(step))
                    self._share(step)
                elif isinstance(step, _End):
                    self._table.add(file.entry.name, step.size)
                elif not isinstance(step, _Reads):
                    self._end_shared()
                    self._writer.add_pieces([step])
        for kind, message in heard:
            remark(kind, f"{file.label}: {message}")
        self._on_file(file, recipe)

    def _share(self, text: bytes) -> None:
        if not text:
            return
        mark = text[:1] if text[:1] in b">@" else annotated_format(text)
        if self._shared is None or mark != self._mark:
            self._end_shared()
            self._shared, self._mark = self._writer.new_cutter(), mark
        self._writer.write(memoryview(text), self._shared)

    def _end_shared(self) -> None:
        if self._shared is not None:
            self._writer.add_pieces(self._shared.finish())
            self._shared = None


def _front_of(ahead: Lookahead, file: InputFile) -> memoryview:
    """All of a small file, or else as much as shows that it is not."""
    if file.size is not None and file.form is Form.AS_IT_IS and file.size < SMALL_FILE:
        front = ahead.peek(file.size + 1)  # Spares tiny files a large buffer.
        if len(front) <= file.size:
            return front
    return ahead.peek(SMALL_FILE)
