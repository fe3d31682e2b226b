"""A whole file to its segments and back, with the segments' work on the caller's threads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from dnacodecs.deflate.blocks import WINDOW, new_blocks
from dnacodecs.deflate.members import Parsed, Parser
from dnacodecs.deflate.recipes import Choice, follow_recipe, unpack, write_recipe
from dnacodecs.errors import CorruptError

#: A segment first tries the preset that was in use so many before it. More cannot be in flight, or
#: recipes would depend on their number. The parser keeps no more threads than that busy anyway.
_LAG = 8
#: Every so many segments, a preset that is not exact has to win again.
_REVIEW = 32


class Task(Protocol):
    def result(self) -> Any: ...


Submit = Callable[..., Task]


class Segment(NamedTuple):
    """A stretch of a gzip file. Its text, of at most 2 MiB, may be empty."""

    text: memoryview
    recipe: bytes
    #: How many of the file's bytes it stands for, and how many of those follow the last member.
    size: int
    trailing: int

    def saving(self, stored_text_size: int) -> int:
        """The bytes saved over storing the stretch as it is, if its text takes so many."""
        return self.size - len(self.recipe) - stored_text_size


def _segment(parsed: Parsed, hint: Choice) -> tuple[Segment, Choice | None]:
    recipe, choice = write_recipe(parsed, hint)
    text = parsed.blocks.text[WINDOW : parsed.blocks.position].data.toreadonly()
    return Segment(text, recipe, parsed.size, parsed.trailing), choice


def split(read: Callable[[int], Any], submit: Submit, ahead: int) -> Iterator[Segment]:
    """The segments of a gzip file. `read(n)` gives up to n bytes of it, and none at its end.

    `submit(function, *args)` starts a task, and at most `ahead` are in flight. The first segment
    comes before any other is read, so that a caller can cheaply ask for its `saving`. A CRC is
    checked at its member's end, so CorruptError may follow text that is wrong.
    """
    segments = iter(Parser(read))
    first, choice = submit(_segment, next(segments), Choice(0)).result()
    yield first
    latest = choice or Choice(0)
    hints = deque([latest] * _LAG)
    tasks: deque[Task] = deque()

    def finished() -> Segment:
        nonlocal latest
        segment, choice = tasks.popleft().result()
        hints.append(latest := choice or latest)
        return segment

    for number, parsed in enumerate(segments):
        if len(tasks) >= max(1, min(ahead, _LAG)):
            yield finished()
        hint = hints.popleft()
        tasks.append(submit(_segment, parsed, hint if number % _REVIEW else Choice(hint.preset)))
    while tasks:
        yield finished()


def rebuild(
    recipes: Iterable[Any], read_text: Callable[[int], Any], submit: Submit, ahead: int
) -> Iterator[bytes]:
    """The bytes of a gzip file. `read_text(n)` gives up to n bytes of its text.

    A damaged recipe, or another text, gives CorruptError or other bytes: check the whole.
    """
    history, no_tokens = np.zeros(WINDOW, np.uint8), np.empty(0, np.uint32)
    tasks: deque[Task] = deque()
    for recipe in map(unpack, recipes):
        at, stop = WINDOW, WINDOW + recipe.text_size
        blocks = new_blocks(recipe.text_size)
        blocks.text[:WINDOW] = history
        while at < stop:
            if not len(text := np.frombuffer(read_text(stop - at), np.uint8)):
                raise CorruptError("a gzip recipe needs more text than there is")
            blocks.text[at : at + len(text)] = text
            at += len(text)
        history, earlier = blocks.text[stop - WINDOW : stop], no_tokens
        done = []
        while len(tasks) >= (1 if recipe.needs_earlier else max(ahead, 1)):
            data, earlier = tasks.popleft().result()
            done.append(data)
        tasks.append(submit(follow_recipe, recipe, blocks, earlier))
        yield from done
    while tasks:
        yield tasks.popleft().result()[0]
