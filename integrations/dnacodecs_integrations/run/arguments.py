"""Finds the archives in a command's words."""

from __future__ import annotations

import os
import re
from itertools import pairwise
from typing import NamedTuple

from dnacodecs_integrations.paths import holds_text, is_url, name_of_text, split_member

_KEY = r"-{0,2}[\w.-]+="
#: Options that are followed by a program's text, as in `sh -c` and `perl -ne`.
_SCRIPT_OPTION = r"-[a-z]*[ce]"


class Named(NamedTuple):
    archive: str
    is_input: bool


#: A word is text that stays as it is, and archives.
Word = list[str | Named]


def parse(command: list[str]) -> tuple[list[Word], list[str]]:
    """The words, and the archives that are named inside scripts, where none can be replaced."""
    words: list[Word] = [[command[0]]]
    buried = []
    for before, word in pairwise(command):
        is_script = bool(re.fullmatch(_SCRIPT_OPTION, before) and re.search(r"[\s<>|;]", word))
        parts = _parts(word)
        if is_script and not any(isinstance(part, Named) and part.is_input for part in parts):
            parts = [word]
        if parts == [word]:
            buried += _buried(word, is_script)
        words.append(parts)
    return words, buried


def _buried(word: str, is_script: bool) -> list[str]:
    tokens = re.split(r"""[\s<>|;&()'"`=,]+""", word)
    if len(tokens) == 1 or re.search(r"(?<![.\w])(dnz|dnacodecs)\b", word):  # It can read them.
        return []
    return [token for token in tokens if _is_named(token) and (is_script or _exists(token))]


def _is_named(path: str) -> bool:
    return holds_text(path) and bool(name_of_text(path)) and not os.path.isdir(path)


def _exists(path: str) -> bool:
    return _is_named(path) and (is_url(path) or os.path.lexists(split_member(path)[0]))


def _parts(word: str) -> Word:
    if ".dnz" not in word.lower():
        return [word]
    pieces, parts, found = word.split(","), Word(), []
    while pieces:
        count, item = _first_item(pieces)
        found.append(item)
        parts += [*item, ","]
        pieces = pieces[count:]
    # a,b.dnz is one new file, since nothing in it is like a list of archives.
    if sum(len(item) > 1 for item in found) == 1 < len(found) and found[-1][0] == "":
        last = found[-1][-1]
        if isinstance(last, Named) and not last.is_input:
            return _output(word)
    return parts[:-1] if any(len(item) > 1 for item in found) else [word]


def _first_item(pieces: list[str]) -> tuple[int, Word]:
    """How many pieces of a list make its first item. A name may hold commas, and so may a URL."""
    most = next((at for at, piece in enumerate(pieces) if at and "://" in piece), len(pieces))
    counts = range(1, min(most, 16) + 1)
    has_query = "://" in pieces[0] and "?" in pieces[0]
    for count in [most] if has_query else counts:
        text = ",".join(pieces[:count])
        for start in _starts(text):
            if _exists(text[start:]):
                return count, [text[:start], Named(text[start:], True)]
    return 1, _output(pieces[0])


def _starts(text: str) -> list[int]:
    """Where a name may start: at once, after KEY=, or after short options, as in -bTref.fa.dnz."""
    key, letters = re.match(_KEY, text), re.match(r"-[A-Za-z0-9]+", text)
    return [0, *([key.end()] if key else range(2, letters.end() + 1) if letters else [])]


def _output(text: str) -> Word:
    start = [*_starts(text), 0][1]
    return [text[:start], Named(text[start:], False)] if _is_named(text[start:]) else [text]
