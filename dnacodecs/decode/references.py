"""Reads a reference, from FASTA or from an archive, and checks that it is the one that is meant."""

from __future__ import annotations

import contextlib
import functools
import re
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import xxhash

from dnacodecs.container.block import NAMES, BlockText, Format
from dnacodecs.container.chunks import is_meant_as_archive
from dnacodecs.container.foreign import FRONT_SIZE
from dnacodecs.container.links import FINGERPRINT_SIZE, ReferenceId, read_contigs
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.store import Store
from dnacodecs.decode.views import cut_file
from dnacodecs.errors import CorruptError, NoReferenceError, OptionError, UnknownFileError
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input, open_source
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.paths import bare_name, shown, split_inside, without_secrets
from dnacodecs.formats.join import starts_finder
from dnacodecs.formats.parse import parse, written
from dnacodecs.formats.records import Starts
from dnacodecs.formats.residues import pack_letters
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import append_packed, empty_packed
from dnacodecs.rlz.phrase_table import empty_literals
from dnacodecs.rlz.scopes import Reference
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.rlz.contigs import ContigFinder, Contigs

_NAME = re.compile(rb"[ \t]*(\S*)")
_NO_FINGERPRINT = bytes(FINGERPRINT_SIZE)
_STEP = 1 << 22
#: Enough for one window, stored and decoded.
_CACHE_SIZE = 160 << 20
#: Room after a loaded reference for the literals that follow it, so that it need not move.
_SPARE_BASES = 1 << 29


#: Where each record of a block starts among its residues, and its name.
_Records = tuple[I64, list[bytes]]


class _Loaded:
    def __init__(
        self, identity: ReferenceId, literals: U8, records: Callable[[], list[_Records]]
    ) -> None:
        self.identity = identity
        self.literals: U8 | None = literals
        self._contigs = functools.cache(lambda: _contigs(records(), identity.size, literals))

    def contigs(self) -> Contigs:
        return self._contigs()

    def read(self, start: int, stop: int) -> U8:
        raise AssertionError("every page is loaded")

    def supply(self, contigs: bytes | None, literals: U8 | None = None) -> None:
        """It has them all."""


class Rearranged:
    """Files that are not the reference that an archive names, but may have the contigs it needs."""

    def __init__(self, wanted: ReferenceId, files: list[tuple[str, _Loaded]]) -> None:
        self.identity, self.files = wanted, files
        try:
            self.literals: U8 | None = _literals_for(files[0][0], wanted.size)
        except (OSError, OverflowError):  # The size is the archive's word.
            raise self._refusal(None) from None
        self._finders: dict[str, ContigFinder] = {}

    def read(self, start: int, stop: int) -> U8:
        raise AssertionError("every page that is copied from is supplied")

    def contigs(self) -> Contigs:
        raise self._refusal(None)

    def supply(self, contigs: bytes | None, literals: U8 | None = None) -> None:
        from dnacodecs.rlz.contigs import ContigFinder

        if contigs is None:
            raise self._refusal(None)
        table, reasons = read_contigs(contigs, self.identity.size), []
        for path, file in self.files:
            if path not in self._finders:
                self._finders[path] = ContigFinder(file.contigs())
            if (reason := self._finders[path].fill(table, literals)) is None:
                return
            reasons.append(reason)
        raise self._refusal(reasons[0])

    def _refusal(self, reason: str | None) -> NoReferenceError:
        (path, file), size = self.files[0], self.identity.size
        if reason is None and file.identity.size == size:
            reason = "it has as many bases as the right one, but they differ"
        reason = reason or f"it has {file.identity.size:,} bases, and the right one has {size:,}"
        needs = f"the archive needs the reference {self.identity.name!r}"
        return NoReferenceError(f"{needs}, and {_unusable(path, reason)}")


class _Archived:
    """A .dnz reference, read by region."""

    literals: U8 | None = None
    identity: ReferenceId

    def __init__(self, path: str, storage_options: Any, threads: int) -> None:
        self._path = path
        archive, name = split_inside(path)
        source = open_source(archive, storage_options)
        weakref.finalize(self, source.close)
        if name is None:
            self._store = Store(source, threads, _CACHE_SIZE)
        else:
            try:
                self._store = Contents(source, threads, _CACHE_SIZE).store_of(name)
            except (OptionError, UnknownFileError) as error:
                raise _unusable(path, str(error)) from None
        if any(window.links and window.links.scope.reference for window in self._store.windows):
            raise _unusable(path, "it needs a reference itself, so decompress it first")
        self.size = self._store.residue_starts[-1]
        if any(not _is_genome(block.format) for block in self._store.blocks):
            raise _unusable(path, "it does not hold FASTA")
        self.fingerprint = xxhash.xxh3_64_digest(b"".join(b.digest for b in self._store.blocks))

    def read(self, start: int, stop: int) -> U8:
        packed = empty_packed(stop - start)
        with _naming(self._path):
            for at in range(start, stop, _STEP):
                letters = self._store.residues(at, min(at + _STEP, stop))
                pack_letters(np.frombuffer(letters, np.uint8), packed[(at - start) // 4 :])
        if stop == self.size:
            self._store.forget()
        return packed

    def supply(self, contigs: bytes | None, literals: U8 | None = None) -> None:
        """It has them all."""

    def contigs(self) -> Contigs:
        return self.loaded.contigs()

    def steps(self) -> Iterator[tuple[int, U8]]:
        for at in range(0, self.size, _STEP):
            count = min(_STEP, self.size - at)
            yield at // 4, self.read(at, at + count)[: -(-count // 4)]

    def digest(self) -> bytes:
        hasher = xxhash.xxh3_128()
        for _, packed in self.steps():
            hasher.update(packed.data)
        return hasher.digest()

    @functools.cached_property
    def loaded(self) -> _Loaded:
        literals = _literals_for(self._path, self.size)
        for at, packed in self.steps():
            literals[at : at + len(packed)] = packed
        return _loaded(self._path, literals, self.size, self.fingerprint, self._records)

    def _records(self) -> list[_Records]:
        store, found = self._store, []
        with _naming(self._path):
            for block in (n for n, block in enumerate(store.blocks) if block.records):
                [stored] = store.stored([block], [NAMES])
                starts, names = _records_in(store.record_starts(block), stored.stream(NAMES))
                found.append((starts + store.residue_starts[block], names))
        return found


def load_reference(path: str, storage_options: Mapping[str, Any] | None, threads: int) -> Reference:
    """All of it, in memory."""
    found = _open(path, storage_options, threads)
    return found if isinstance(found, _Loaded) else found.loaded


def open_reference(
    path: str, storage_options: Mapping[str, Any] | None, threads: int, wanted: ReferenceId
) -> Reference:
    """An archive is left unread if it is the very file that the writer had."""
    found = _open(path, storage_options, threads)
    if isinstance(found, _Archived):
        is_same_file = found.fingerprint == wanted.fingerprint
        if found.size == wanted.size and (is_same_file or found.digest() == wanted.digest):
            found.identity = wanted
            return found
        found = found.loaded
    return found if found.identity[:2] == wanted[:2] else Rearranged(wanted, [(path, found)])


def _is_genome(format: Format) -> bool:
    return format.has_sequences or format.is_annotated


def _unusable(path: str, reason: str) -> NoReferenceError:
    return NoReferenceError(f"{shown(path)} cannot be the reference: {reason}")


@contextlib.contextmanager
def _naming(path: str) -> Iterator[None]:
    """Nobody should take damage to the reference for damage to the archive."""
    try:
        yield
    except CorruptError as error:
        raise _unusable(path, str(error)) from error


def _open(path: str, storage_options: Any, threads: int) -> _Loaded | _Archived:
    with _naming(path):
        try:
            if split_inside(path)[1] is not None:
                return _Archived(path, storage_options, threads)
            with open_input(path, storage_options) as file, Run(threads) as run:
                ahead: Any = Lookahead(file)
                if not is_meant_as_archive(bytes(ahead.peek(FRONT_SIZE)), path):
                    with unwrapped(ahead, run.submit, run.threads) as content:
                        return _load_text(path, content, run)
            return _Archived(path, storage_options, threads)
        except OSError as error:
            raise _unusable(path, error.strerror or without_secrets(str(error))) from error


def _literals_for(path: str, size: int) -> U8:
    if not size:
        raise _unusable(path, "it holds no sequence")
    return empty_literals(size + min(size, _SPARE_BASES))


def _loaded(
    path: str, literals: U8, size: int, fingerprint: bytes, records: Callable[[], list[_Records]]
) -> _Loaded:
    digest = xxhash.xxh3_128_digest(literals[: -(-size // 4)].data)
    return _Loaded(ReferenceId(size, digest, fingerprint, bare_name(path)), literals, records)


def _load_text(path: str, content: IO[bytes], run: Run) -> _Loaded:
    blocks = deque(run.queue().map(functools.partial(_pack_block, path), cut_file(content)))
    size = sum(count for _, count, _ in blocks)
    literals, filled, records = _literals_for(path, size), 0, []
    while blocks:  # Each is freed once it is copied, so the bases are never held twice.
        packed, count, (starts, names) = blocks.popleft()
        append_packed(literals, filled, packed, count)
        records.append((starts + filled, names))
        filled += count
    return _loaded(path, literals, size, _NO_FINGERPRINT, lambda: records)


def _pack_block(path: str, text: BlockText) -> tuple[U8, int, _Records]:
    if not _is_genome(text.format):
        raise _unusable(path, "it does not hold FASTA")
    parser = parse(text)
    letters, names = written(parser.residues), written(parser.names)
    packed = empty_literals(len(letters))
    pack_letters(letters, packed)
    find = starts_finder(text.format)
    starts = find(written(parser.layout), names, parser.records, len(letters), text.size)
    return packed, len(letters), _records_in(starts, names)


def _records_in(starts: Starts, names: U8) -> _Records:
    lines = names.tobytes()
    words = (_NAME.match(lines, at) for at in starts.names.tolist())
    return starts.residues.astype(np.int64), [word[1] for word in words if word]


def _contigs(records: list[_Records], size: int, literals: U8) -> Contigs:
    from dnacodecs.rlz.contigs import Contigs

    bounds = np.concatenate([[0], *(starts for starts, _ in records), [size]]).astype(np.int64)
    names = [b"", *(name for _, some in records for name in some)]
    kept = np.flatnonzero(np.diff(bounds))
    return Contigs([names[at] for at in kept.tolist()], np.r_[bounds[kept], size], literals)
