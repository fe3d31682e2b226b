"""The contigs of a reference that a window copies from, so that any file that has them serves."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import xxhash

from dnacodecs.container.links import ContigTable, Stretch
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases

#: A window lists each contig by itself if they are so few. Otherwise it lists the longest so,
#: and the rest in runs, which bounds the table at a few kilobytes.
_MOST_ALONE, _LONGEST_ALONE, _MOST_RUNS = 256, 64, 64
#: A copy may run this far into the next contig by chance. Such bases are stored in the table.
_EDGE = 32
_CHECK_SIZE, _LONGEST_NAME = 4, 100
#: The starts and stops of the ranges that a window copies, in parts.
Copied = Sequence[tuple[I64, I64]]


class Contigs:
    """A reference's records that have residues."""

    def __init__(self, names: list[bytes], bounds: I64, packed: U8) -> None:
        self.names, self.bounds, self._packed = names, bounds, packed
        self.sizes: list[int] = np.diff(bounds).tolist()
        self.digest = functools.cache(self._digest)

    def bases(self, start: int, size: int, lead: int = 0) -> U8:
        """Packed, after so many codes of 0."""
        packed = empty_packed(lead + size)
        copy_bases(packed, lead, lead + size, self._packed, start)
        return packed[: -(-(lead + size) // 4)]

    def check(self, run: Sequence[int]) -> bytes:
        first = self.digest(run[0])[:_CHECK_SIZE]
        return first + self.digest_of(run)[:_CHECK_SIZE] if run[1:] else first

    def digest_of(self, contigs: Sequence[int]) -> bytes:
        return xxhash.xxh3_64_digest(b"".join(map(self.digest, contigs)))

    def _digest(self, contig: int) -> bytes:
        size = self.sizes[contig]
        return xxhash.xxh3_64_digest(self.bases(self.bounds.item(contig), size).data, size)


class ContigLister:
    """For the windows of one scope. Each lists only what those before it have not."""

    def __init__(self, contigs: Contigs) -> None:
        self._contigs, self._is_listed = contigs, np.zeros(len(contigs.sizes), bool)

    def table(self, copied: Copied) -> ContigTable:
        contigs = self._contigs
        starts, stops = contigs.bounds[:-1], contigs.bounds[1:]
        touched, edges = ~self._is_listed & _overlap(copied, starts, stops), list[int]()
        if 0 < np.count_nonzero(touched) <= _MOST_ALONE:
            is_short = stops - starts <= 2 * _EDGE
            is_grazed = touched & ~is_short & ~_overlap(copied, starts + _EDGE, stops - _EDGE)
            for firsts in (starts, stops - _EDGE) if is_grazed.any() else ():
                edges += firsts[is_grazed & _overlap(copied, firsts, firsts + _EDGE)].tolist()
            touched &= ~is_grazed
        runs = self._runs(np.flatnonzero(touched))
        stretches = [Stretch(at, _EDGE, 0, b"", contigs.bases(at, _EDGE).tobytes()) for at in edges]
        for run in runs:
            self._is_listed[run.start : run.stop] = True
            start, stop = contigs.bounds[[run.start, run.stop]].tolist()
            name = contigs.names[run.start][:_LONGEST_NAME]
            stretches.append(Stretch(start, stop - start, len(run), name, contigs.check(run)))
        return ContigTable(sorted(stretches), contigs.digest_of([n for run in runs for n in run]))

    def _runs(self, used: I64) -> list[range]:
        cuts = np.arange(len(used) + 1)
        if len(used) > _MOST_ALONE:
            sizes, gaps = np.array(self._contigs.sizes)[used], np.diff(used) - 1
            longest = np.argsort(-sizes, kind="stable")[:_LONGEST_ALONE]
            widest = np.argsort(-gaps, kind="stable")[:_MOST_RUNS]
            cuts = np.unique(
                np.r_[0, longest, longest + 1, widest[gaps[widest] > 0] + 1, len(used)]
            )
        return [range(used.item(a), used.item(b - 1) + 1) for a, b in pairwise(cuts.tolist())]


def _overlap(copied: Copied, starts: I64, stops: I64) -> np.ndarray:
    """Which of the ranges from `starts` to `stops`, which both rise, meet any that is copied."""
    changes = np.zeros(len(starts) + 1, np.int64)
    for lows, highs in copied:
        changes += np.bincount(np.searchsorted(stops, lows, "right"), minlength=len(changes))
        changes -= np.bincount(np.searchsorted(starts, highs), minlength=len(changes))
    return np.cumsum(changes[:-1]) > 0


class ContigFinder:
    """Puts the contigs of another file where the writer's reference had them."""

    def __init__(self, contigs: Contigs) -> None:
        self._contigs, numbers = contigs, range(len(contigs.sizes))
        self._by_check: dict[bytes, list[int]] = {}
        for contig in numbers:
            self._by_check.setdefault(contigs.digest(contig)[:_CHECK_SIZE], []).append(contig)

    def fill(self, table: ContigTable, literals: U8 | None) -> str | None:
        """Gives the reason if it cannot. Bases that are there already stay as they are."""
        contigs, places = self._contigs, list[tuple[int, int]]()
        for stretch in (stretch for stretch in table.stretches if stretch.count):
            if (run := self._run(stretch)) is None:
                return self._reason(stretch)
            at = stretch.start
            for contig in run:
                places.append((at, contig))
                at += contigs.sizes[contig]
        if table.stretches and contigs.digest_of([n for _, n in places]) != table.digest:
            return "its contigs differ from those that were copied from"
        if literals is None:
            return None
        for at, contig in places:
            packed = contigs.bases(contigs.bounds.item(contig), contigs.sizes[contig], at % 4)
            literals[at // 4 : at // 4 + len(packed)] |= packed
        for start, size, _, _, bases in (one for one in table.stretches if not one.count):
            shifted = int.from_bytes(bases, "little") % 4**size << 2 * (start % 4)
            packed = np.frombuffer(shifted.to_bytes(size // 4 + 2, "little"), np.uint8)
            literals[start // 4 : start // 4 + len(packed)] |= packed
        return None

    def _run(self, stretch: Stretch) -> Sequence[int] | None:
        contigs = self._contigs
        for first in self._by_check.get(stretch.check[:_CHECK_SIZE], ()):
            for run in self._runs_from(first, stretch.count):
                size = sum(contigs.sizes[contig] for contig in run)
                if size == stretch.size and contigs.check(run) == stretch.check:
                    return run
        return None

    def _runs_from(self, first: int, count: int) -> Iterator[Sequence[int]]:
        yield range(first, min(first + count, len(self._contigs.sizes)))
        for order, places in self._usual_orders:
            yield order[places[first] : places[first] + count]

    @functools.cached_property
    def _usual_orders(self) -> list[tuple[list[int], I64]]:
        """Those that the writer's file is likely to have had: by number, name and length."""
        names, sizes = self._contigs.names, self._contigs.sizes
        padded = [re.sub(rb"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
        by_number = sorted(range(len(names)), key=padded.__getitem__)
        by_name = sorted(by_number, key=names.__getitem__)
        by_size = sorted(by_number, key=lambda contig: -sizes[contig])
        return [(order, np.argsort(order)) for order in (by_number, by_name, by_size)]

    def _reason(self, stretch: Stretch) -> str:
        name = repr(stretch.name.decode("utf-8", "surrogateescape"))
        if stretch.count > 1:
            return (
                f"the {stretch.count:,} contigs from {name} on, which were copied from, differ, "
                "or are not all there in their order"
            )
        if any(other[:_LONGEST_NAME] == stretch.name for other in self._contigs.names):
            return f"its contig {name} differs from the one that was copied from"
        return f"it lacks the contig {name} ({stretch.size:,} bases), which was copied from"
