"""Reads a reference, from FASTA or from an archive, and checks that it is the one that is meant."""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections import deque
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
import xxhash

from dnacodecs.container.block import BlockText, Format
from dnacodecs.container.chunks import is_meant_as_archive
from dnacodecs.container.foreign import FRONT_SIZE
from dnacodecs.container.links import FINGERPRINT_SIZE, ReferenceId
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.store import Store
from dnacodecs.decode.views import cut_file
from dnacodecs.errors import CorruptError, NoReferenceError, OptionError, UnknownFileError
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input, open_source
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.paths import bare_name, shown, split_inside, without_secrets
from dnacodecs.formats.parse import parse, written
from dnacodecs.formats.residues import pack_letters
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import append_packed, empty_packed
from dnacodecs.rlz.phrase_table import empty_literals
from dnacodecs.rlz.scopes import Reference
from dnacodecs.threads.run import Run

_NO_FINGERPRINT = bytes(FINGERPRINT_SIZE)
_STEP = 1 << 22
#: Enough for one window, stored and decoded.
_CACHE_SIZE = 160 << 20
#: Room after a loaded reference for the literals that follow it, so that it need not move.
_SPARE_BASES = 1 << 29


class _Loaded:
    def __init__(self, identity: ReferenceId, literals: U8) -> None:
        self.identity = identity
        self.literals: U8 | None = literals

    def read(self, start: int, stop: int) -> U8:
        raise AssertionError("every page is loaded")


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

    def steps(self) -> Iterator[tuple[int, U8]]:
        for at in range(0, self.size, _STEP):
            count = min(_STEP, self.size - at)
            yield at // 4, self.read(at, at + count)[: -(-count // 4)]


def load_reference(path: str, storage_options: Mapping[str, Any] | None, threads: int) -> Reference:
    """All of it, in memory."""
    found = _open(path, storage_options, threads)
    if isinstance(found, _Loaded):
        return found
    literals = _literals_for(path, found.size)
    for at, packed in found.steps():
        literals[at : at + len(packed)] = packed
    return _loaded(path, literals, found.size, found.fingerprint)


def open_reference(
    path: str, storage_options: Mapping[str, Any] | None, threads: int, wanted: ReferenceId
) -> Reference:
    """An archive is left unread if it is the very file that the writer had."""
    found = _open(path, storage_options, threads)
    size = found.identity.size if isinstance(found, _Loaded) else found.size
    if size != wanted.size:
        raise _unusable(path, f"it has {size:,} bases, and the right one has {wanted.size:,}")
    if isinstance(found, _Loaded):
        digest = found.identity.digest
    else:
        found.identity, hasher = wanted, xxhash.xxh3_128()
        if found.fingerprint == wanted.fingerprint:
            return found
        for _, packed in found.steps():
            hasher.update(packed.data)
        digest = hasher.digest()
    if digest != wanted.digest:
        raise _unusable(path, "it has as many bases as the right one, but they differ")
    return found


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


def _loaded(path: str, literals: U8, size: int, fingerprint: bytes) -> _Loaded:
    digest = xxhash.xxh3_128_digest(literals[: -(-size // 4)].data)
    return _Loaded(ReferenceId(size, digest, fingerprint, bare_name(path)), literals)


def _load_text(path: str, content: IO[bytes], run: Run) -> _Loaded:
    blocks = deque(run.queue().map(functools.partial(_pack_block, path), cut_file(content)))
    size = sum(count for _, count in blocks)
    literals, filled = _literals_for(path, size), 0
    while blocks:  # Each is freed once it is copied, so the bases are never held twice.
        packed, count = blocks.popleft()
        append_packed(literals, filled, packed, count)
        filled += count
    return _loaded(path, literals, size, _NO_FINGERPRINT)


def _pack_block(path: str, text: BlockText) -> tuple[U8, int]:
    if not _is_genome(text.format):
        raise _unusable(path, "it does not hold FASTA")
    letters = written(parse(text).residues)
    packed = empty_literals(len(letters))
    pack_letters(letters, packed)
    return packed, len(letters)
