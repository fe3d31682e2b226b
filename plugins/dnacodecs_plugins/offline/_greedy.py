"""The main loop: index the text, queue the words of highest gain, substitute them, and repeat.

Bases keep their original positions throughout. Each has an owner: the text, or the dictionary word
that it has moved to, or none once it is replaced. A word's first occurrence becomes its dictionary
entry, in which later words may be found. No word spans two owners or holds a replaced base.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterator

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I32, U8, kernel
from dnacodecs_plugins.offline._format import Word
from dnacodecs_plugins.offline._gain import POINTERS, Choice, Rules, best_length, gain
from dnacodecs_plugins.offline._index import BARRIER, Index, build_index

_REPLACED = -1
#: Counting stops for the round after this many visits to each position. Only long tandem repeats,
#: whose words have thousands of overlapping occurrences each, come near it.
_COUNTING_EFFORT = 32
_LEAST_COUNTING = 1 << 20
#: The loop ends once its queues have offered this many places.
_MOST_PLACES = 1 << 17


def substitute(bases: U8, rules: Rules, queue_size: int, job: Job) -> list[Word]:
    """The words substituted, in order. The text is owner 0, and word i is owner i + 1."""
    owners, words = np.zeros(len(bases), np.int32), list[Word]()
    # Substitution makes no new repeats, so each index leaves out what the last found unrepeated.
    searched = np.arange(len(bases), dtype=np.int32)
    rules.text_size = len(bases)
    for _ in range(max(_MOST_PLACES // queue_size, 16)):
        text, origins = _contracted_text(bases, owners, searched)
        index, words_before = build_index(text, rules), len(words)
        for length, places in _best_words(index, rules, queue_size, job):
            _substitute_word(owners, origins[places], length, rules, words)
            job.advance(0)
        if len(words) == words_before:
            break
        searched = origins[index.is_repeated.view(bool)]
    return words


def _contracted_text(bases: U8, owners: I32, searched: I32) -> tuple[U8, I32]:
    """The bases still to be searched, with a barrier after each stretch, and their positions."""
    searched = searched[owners[searched] != _REPLACED]
    breaks = (np.diff(searched) != 1) | (np.diff(owners[searched]) != 0)
    ends = np.append(np.flatnonzero(breaks) + 1, len(searched))
    return np.insert(bases[searched], ends, BARRIER), np.insert(searched, ends, 0)


def _best_words(index: Index, rules: Rules, queue_size: int, job: Job) -> Iterator[tuple[int, I32]]:
    """The length and sorted occurrences of the words of highest gain, best first.

    Arcs are counted exactly in order of their bounds, until no other can enter the queue.
    """
    arcs, choice = index.arcs, Choice()
    allowed = _LEAST_COUNTING + _COUNTING_EFFORT * len(index.suffixes)
    queue: list[tuple[int, int, int]] = []

    def places(arc: int) -> I32:
        return np.sort(index.suffixes[arcs.first[arc] : arcs.stop[arc]])

    for arc in map(int, np.argsort(-arcs.bound[: arcs.count], kind="stable")):
        is_full = len(queue) == queue_size
        if (is_full and arcs.bound[arc] <= queue[0][0]) or choice.work > allowed:
            break
        job.advance(0)
        best = best_length(rules, places(arc), arcs.shortest[arc], arcs.longest[arc], choice)
        if best > 0:
            (heapq.heappushpop if is_full else heapq.heappush)(queue, (best, arc, choice.length))
    return ((length, places(arc)) for _, arc, length in sorted(queue, reverse=True))


def _substitute_word(
    owners: I32, positions: I32, length: int, rules: Rules, words: list[Word]
) -> None:
    """Substitute what earlier words have left of this one, if that still gains."""
    positions = positions[: _keep_intact(owners, positions, length, rules)].copy()
    if len(positions) == 0:
        return
    words.append(Word(length, positions, owners[positions]))
    _replace(owners, positions[1:], length)
    rules.text_size -= (len(positions) - 1) * length
    if rules.scheme != POINTERS:
        owners[positions[0] : positions[0] + length] = rules.dictionary_size = len(words)


@kernel
def _keep_intact(owners: I32, positions: I32, length: int, rules: Rules) -> int:
    """Move the disjoint, intact occurrences to the front. Their number, or 0 if they don't gain."""
    count = free_from = 0
    for index in range(len(positions)):
        start = positions[index]
        if start < free_from or owners[start] == _REPLACED:
            continue
        # Any occurrence that starts before the scan stops overlaps this one, or is broken too.
        free_from = start
        while free_from < start + length and owners[free_from] == owners[start]:
            free_from += 1
        if free_from == start + length:
            positions[count] = start
            count += 1
    return count if gain(rules, length, count) > 0 else 0


@kernel
def _replace(owners: I32, positions: I32, length: int) -> None:
    for index in range(len(positions)):
        for at in range(positions[index], positions[index] + length):
            owners[at] = _REPLACED
