"""Names that repeat a partner's, but for a few fixed bytes (docs/format-reads.md).

The partners are the names of another block, or in an interleaved file each mate's neighbour.
"""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import choose, copy, load, store
from dnacodecs.kernels.varint import ByteStream, get_varint, is_exhausted, put_varint
from dnacodecs_plugins.names.lines import (
    CHUNK,
    NEWLINE,
    are_equal,
    identifier_end,
    is_digit,
    line_end,
    padded,
)

# The kinds of run. A mate has all of its partner's name, or all up to the closing digits, or the
# identifier; in the last two cases a tail of its own follows.
_WHOLE, _STEM, _IDENTIFIER, _OWN, _SKIP = range(5)
_KIND_BITS = 3
#: The most bytes of runs.
MAX_RUNS = 1 << 22

#: A patch is three bytes: what it is measured from, its offset plus 128, and the byte to put there.
PATCH_SIZE, MAX_PATCHES = 3, 4
_FROM_IDENTIFIER_END, _FROM_END, FROM_SLASH = range(3)
_SLASH = ord("/")

_SAMPLE_PAIRS = 12
_SAMPLE_SIZE = 1 << 13
_IDENTIFIER_PATTERN = re.compile(rb"[^ \t]*")


class Parts(NamedTuple):
    patches: bytes
    runs: U8
    #: The names that have no partner, and the lines that end the names of mates.
    own: U8
    tails: U8


class _Pairing(Struct):
    """The partners are unused if the names are interleaved."""

    patches: U8
    is_interleaved: bool
    names: ByteStream
    partners: ByteStream
    runs: ByteStream
    own: ByteStream
    tails: ByteStream
    kind: int = _OWN
    count: int = 0


@step
def _has_line(lines: ByteStream) -> bool:
    return lines.position < len(lines.data) - CHUNK


@step
def _copy(target: U8, at: int, source: U8, start: int, size: int) -> None:
    if size <= CHUNK:
        store(target, at, load(source, start, CHUNK))
    else:
        copy(target, at, source, start, size)


@step
def _move_line(target: ByteStream, source: ByteStream) -> bool:
    if not _has_line(source):
        return False
    size = line_end(source.data, source.position) + 1 - source.position
    if target.position + size > len(target.data) - CHUNK:
        return False
    _copy(target.data, target.position, source.data, source.position, size)
    source.position += size
    target.position += size
    return True


@step
def _put_head(pairing: _Pairing, kind: int, source: U8, start: int, end: int, target: U8) -> int:
    """Write what a mate takes from a partner, and return its size, or -1 if there is no room."""
    size = whole = end - start
    identifier = identifier_end(source, start) - start
    if kind == _IDENTIFIER:
        size = identifier
    while kind == _STEM and size > identifier and is_digit(source[start + size - 1]):
        size -= 1
    if size >= len(target) - CHUNK:
        return -1
    _copy(target, 0, source, start, size)
    patches = pairing.patches
    for patch in range(0, len(patches), PATCH_SIZE):
        at = choose(patches[patch] == _FROM_END, whole, identifier)
        while patches[patch] == FROM_SLASH and at > 0 and source[start + at - 1] != _SLASH:
            at -= 1
        at += patches[patch + 1] - 128
        if 0 <= at < size:
            target[at] = patches[patch + 2]
    return size


@routine
def _kinship(pairing: _Pairing, partners: U8, start: int, spare: U8) -> tuple[int, int]:
    """The kind of run that makes the next name from this partner, and the bytes that it gives."""
    names, at = pairing.names.data, pairing.names.position
    end, own_size = line_end(partners, start), line_end(names, at) - at
    for kind in range(_OWN):
        size = _put_head(pairing, kind, partners, start, end, spare)
        if 0 <= size <= own_size and are_equal(spare, 0, names, at, size):
            ends_there = size == own_size if kind == _WHOLE else size > 0
            if ends_there and identifier_end(names, at) - at <= size:
                return kind, size
    return _OWN, 0


@routine
def _add_run(pairing: _Pairing, kind: int, count: int) -> None:
    if kind != pairing.kind and pairing.count:
        put_varint(pairing.runs, pairing.count << _KIND_BITS | pairing.kind)
        pairing.count = 0
    pairing.kind = kind
    pairing.count += count


@step
def _take_mate(pairing: _Pairing, kind: int, size: int) -> None:
    _add_run(pairing, kind, 1)
    pairing.names.position += size + (kind == _WHOLE)
    if kind != _WHOLE:
        _move_line(pairing.tails, pairing.names)


@kernel
def _split_interleaved(pairing: _Pairing, spare: U8) -> None:
    names = pairing.names
    while _has_line(names):
        first, kind, size = names.position, _OWN, 0
        _move_line(pairing.own, names)
        if _has_line(names):
            kind, size = _kinship(pairing, names.data, first, spare)
        if kind == _OWN:
            _add_run(pairing, _OWN, 1)
        else:
            _take_mate(pairing, kind, size)
    _add_run(pairing, -1, 0)


@kernel
def _split_by_partners(pairing: _Pairing, lines: I64, starts: I64, spare: U8) -> None:
    """`lines` has each name's partner, or -1, and `starts` where each partner starts."""
    following = 0
    for name in range(len(lines)):
        line, kind, size = lines[name], _OWN, 0
        # One that is far out of order would pass over the partners of the next names.
        is_early = name + 1 < len(lines) and following <= lines[name + 1] < line
        if line >= following and not is_early:
            kind, size = _kinship(pairing, pairing.partners.data, starts[line], spare)
        if kind == _OWN:
            _add_run(pairing, _OWN, 1)
            _move_line(pairing.own, pairing.names)
        else:
            if line > following:
                _add_run(pairing, _SKIP, line - following)
            _take_mate(pairing, kind, size)
            following = line + 1
    _add_run(pairing, -1, 0)


@step
def _put_mate(pairing: _Pairing, kind: int, source: U8, start: int, end: int) -> bool:
    names = pairing.names
    size = _put_head(pairing, kind, source, start, end, names.data[names.position :])
    if size < 0:
        return False
    names.data[names.position + size] = NEWLINE
    names.position += size + (kind == _WHOLE)
    return kind == _WHOLE or _move_line(names, pairing.tails)


@step
def _join_one(pairing: _Pairing, kind: int) -> bool:
    source = pairing.own if pairing.is_interleaved else pairing.partners
    start = source.position
    if kind == _OWN or pairing.is_interleaved:
        if kind == _SKIP or not _move_line(pairing.names, pairing.own):
            return False
    elif _has_line(source):
        source.position = line_end(source.data, start) + 1
    else:
        return False
    return kind >= _OWN or _put_mate(pairing, kind, source.data, start, source.position - 1)


@kernel
def _join(pairing: _Pairing) -> bool:
    while not is_exhausted(pairing.runs):
        run = get_varint(pairing.runs)
        kind = run & ((1 << _KIND_BITS) - 1)
        if run >> _KIND_BITS <= 0 or kind > _SKIP:
            return False
        for _ in range(run >> _KIND_BITS):
            if not _join_one(pairing, kind):
                return False
    return True


def _room(size: int) -> ByteStream:
    return ByteStream(np.empty(size + CHUNK, np.uint8))


def _written(stream: ByteStream) -> U8:
    return stream.data[: stream.position]


def _first_names(names: U8, count: int) -> list[bytes]:
    return names[:_SAMPLE_SIZE].tobytes().split(b"\n", count)[:-1]


def _identifier(name: bytes) -> bytes:
    found = _IDENTIFIER_PATTERN.match(name)
    return found[0] if found else name


def _anchors(name: bytes) -> tuple[int, int, int]:
    return len(_identifier(name)), len(name), _identifier(name).rfind(b"/") + 1


def _find_patches(pairs: list[tuple[bytes, bytes]]) -> bytes | None:
    """What most of these (partner, mate) differ by, or None if they are not mates."""
    votes: Counter[tuple[int, int, int]] = Counter()
    alike = 0
    for partner, mate in pairs:
        size = len(_identifier(partner))
        differing = [at for at, byte in enumerate(mate[: len(partner)]) if byte != partner[at]]
        if size == len(_identifier(mate)) and sum(at < size for at in differing) <= 1:
            alike += 1
            for at in differing[:MAX_PATCHES]:
                votes[_FROM_IDENTIFIER_END, at - size + 128, mate[at]] += 1
                if at == _anchors(partner)[FROM_SLASH] and 0 < at < size - 1:
                    votes[FROM_SLASH, 128, mate[at]] += 1
                if at > size:
                    votes[_FROM_END, at - len(partner) + 128, mate[at]] += 1
    if 2 * alike <= len(pairs):
        return None
    common = [patch for patch, count in votes.items() if 4 * count > 3 * alike]
    # Where both measures fit the sample, the nearer one is likelier to fit the rest.
    ends = _anchors(pairs[0][0])
    by_place = {
        ends[anchor] + offset: bytes((anchor, offset, byte))
        for anchor, offset, byte in sorted(common, key=lambda patch: -abs(patch[1] - 128))
        if 0 <= offset < 256
    }
    patches = list(by_place.values())[:MAX_PATCHES]
    return b"".join(patches) if 2 * _explained(pairs, patches) > len(pairs) else None


def _explained(pairs: list[tuple[bytes, bytes]], patches: list[bytes]) -> int:
    """How many of the mates have their partner's identifier, once it is patched."""
    count = 0
    for partner, mate in pairs:
        patched = bytearray(_identifier(partner))
        for anchor, offset, byte in patches:
            if 0 <= (at := _anchors(partner)[anchor] + offset - 128) < len(patched):
                patched[at] = byte
        count += patched == _identifier(mate)
    return count


def _split(names: U8, partners: U8 | None, patches: bytes, *lines: I64) -> Parts | None:
    size = len(names)
    pairing = _Pairing(
        np.frombuffer(patches, np.uint8),
        partners is None,
        ByteStream(padded(names)),
        ByteStream(padded(names[:0] if partners is None else partners)),
        *(_room(6 * size), _room(size), _room(size)),
    )
    spare = np.empty(size + CHUNK + 1, np.uint8)
    if partners is None:
        _split_interleaved(pairing, spare)
    else:
        _split_by_partners(pairing, lines[0], lines[1], spare)
    if pairing.runs.position > min(2 * size, MAX_RUNS):
        return None
    return Parts(patches, *map(_written, (pairing.runs, pairing.own, pairing.tails)))


def split_interleaved(names: U8) -> Parts | None:
    """None unless the first names are pairs of mates."""
    sample = _first_names(names, 2 * _SAMPLE_PAIRS + 1)
    for first in range(2):
        pairs = list(zip(sample[first::2], sample[first + 1 :: 2], strict=False))
        if len(pairs) > 1 and (patches := _find_patches(pairs)) is not None:
            return _split(names, None, patches)
    return None


def split_by_partners(names: U8, partners: U8, lines: I64 | None = None) -> Parts | None:
    """None unless names have mates among the partners. `lines` says which, unless in step."""
    own, starts = (np.append(0, np.flatnonzero(x == NEWLINE) + 1) for x in (names, partners))
    if lines is None:
        lines = np.arange(len(own) - 1)
        lines[len(starts) - 1 :] = -1
    pairs = [
        (
            partners[starts[lines[at]] : starts[lines[at] + 1] - 1].tobytes(),
            names[own[at] : own[at + 1] - 1].tobytes(),
        )
        for at in np.flatnonzero(lines >= 0)[:_SAMPLE_PAIRS].tolist()
        if own[at + 1] - own[at] < _SAMPLE_SIZE
    ]
    patches = _find_patches(pairs)
    return None if patches is None else _split(names, partners, patches, lines, starts)


def join(parts: Parts, partners: U8 | None, size: int) -> U8 | None:
    """The `size` bytes of names that untrusted parts hold, or None if they do not."""
    pairing = _Pairing(
        np.frombuffer(parts.patches, np.uint8),
        partners is None,
        _room(size),
        ByteStream(padded(parts.own[:0] if partners is None else partners)),
        ByteStream(parts.runs),
        ByteStream(padded(parts.own)),
        ByteStream(padded(parts.tails)),
    )
    is_sound = _join(pairing)
    ends = pairing.names.position, pairing.own.position, pairing.tails.position
    is_exact = ends == (size, len(parts.own), len(parts.tails))
    return pairing.names.data[:size] if is_sound and is_exact else None
