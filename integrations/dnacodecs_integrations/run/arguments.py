"""Finds the archives in a command's words."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from itertools import pairwise, product
from typing import NamedTuple

from dnacodecs.paths import holds_text, is_url, name_of_text, split_inside

_KEY = r"-{0,2}[\w.-]+="
#: Options that are followed by a program's text, as in `sh -c` and `perl -ne`.
_SCRIPT_OPTION = r"-[a-z]*[ce]"
#: What only a script has.
_SCRIPT_SIGN = r"""[<>|&()'"`$\n]"""
#: What stands between the fields of a word, as in ILLUMINACLIP:x.fa.dnz:2:30 and x.fa.dnz[1..99].
_SEPARATOR = r"[\s:;,=@+#\[\]{}]"
#: A line for a SAM header, as in bwa's -R, where an archive's name is only a label.
_SAM_HEADER = r"@(RG|PG|CO)(\t|\\t)"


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
        parts: Word | None = [word] if re.match(_SAM_HEADER, word) else _word(word, is_script)
        if parts is None:
            buried += _buried(word, is_script)
        words.append(parts or [word])
    return words, buried


def _word(word: str, is_script: bool) -> Word | None:
    """None for a script."""
    parts = _parts(word)
    if any(isinstance(part, Named) and part.is_input for part in parts):
        return [field for part in parts for field in _more_fields(part)]  # As in a.dnz,b.dnz:2
    fields = _fields(word)
    if is_script or (len(fields) > 1 and re.search(_SCRIPT_SIGN, word)):
        return None
    if len(fields) > 1 and _is_list(fields):
        return fields
    # "copy of a.dnz" is an output.
    return parts if len(fields) == 1 or fields[2:] == [""] else None


def _buried(word: str, is_script: bool) -> list[str]:
    if re.search(r"(?<![.\w])(dnz|dnacodecs)\b", word):  # It can read them.
        return []
    tokens = re.split(f"{_SCRIPT_SIGN}|{_SEPARATOR}", word)
    return [token for token in tokens if _is_output(token) and (is_script or _exists(token))]


def _fields(text: str) -> Word:
    """Text and archives that exist, in turn. A URL's colons are its own."""
    if ".dnz" not in text.lower():
        return [text]
    parts, done = Word(), 0
    for field in re.finditer(rf"\w+://\S+|((?!{_SEPARATOR}|{_SCRIPT_SIGN}).)+", text):
        starts = (field.start() + start for start in _starts(field[0]))
        start = next((at for at in starts if _exists(text[at : field.end()])), None)
        if start is not None:
            parts += [text[done:start], Named(text[start : field.end()], True)]
            done = field.end()
    return [*parts, text[done:]]


def _more_fields(part: str | Named) -> Word:
    fields = _fields(part if isinstance(part, str) else "" if part.is_input else part.archive)
    return fields if len(fields) > 1 else [part]


def _is_list(parts: Word) -> bool:
    """Prose and scripts have spaces too, but then not every word is a file or an option."""
    text = "".join(part if isinstance(part, str) else "-" for part in parts)
    items = re.sub(f"^{_KEY}", "", text).split()
    are_files = all(re.search(r"^-|[=:]", item) or os.path.exists(item) for item in items)
    return len(items) == 1 or are_files


def _is_named(path: str) -> bool:
    return holds_text(path) and bool(name_of_text(path)) and not os.path.isdir(path)


def _is_output(path: str) -> bool:
    return _is_named(path) or in_new_collection(path) is not None


def in_new_collection(path: str) -> tuple[str, str] | None:
    """out.dnz/x.fq as its two parts, if there is no out.dnz yet."""
    for found in re.finditer(r"(?is)(?<=[^/])\.dnz(?=/+[^/])", "" if is_url(path) else path):
        if not os.path.lexists(collection := path[: found.end()]):
            return collection, os.path.normpath(path[found.end() :].lstrip("/"))
    return None


def expand(word: Word, matches: Callable[[str], list[str]]) -> list[Word]:
    """A pattern gives one word for each file, as a shell would. In a list it gives more items."""
    found = [
        [Named(one, True) for one in matches(part.archive)]
        if isinstance(part, Named) and part.is_input
        else [part]
        for part in word
    ]
    if "," not in word and sum(isinstance(part, Named) for part in word) == 1:
        return list(map(list, product(*found)))
    mark = " " if " " in word else ","
    return [
        [item for parts in found for part in parts for item in (mark, part)[part is parts[0] :]]
    ]


def _exists(path: str) -> bool:
    return _is_named(path) and (is_url(path) or os.path.lexists(split_inside(path)[0]))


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
    return [text[:start], Named(text[start:], False)] if _is_output(text[start:]) else [text]
