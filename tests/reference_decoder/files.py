"""A collection's tables of texts and of entries, and its recipes."""

from itertools import accumulate
from typing import NamedTuple

from .container import block_entry, chunk, decode
from .fields import Fields, reject_if, zstandard


class Entry(NamedTuple):
    name: bytes
    kind: int = 0
    text: int | None = None
    mode: int = -1
    mtime: int = -1
    recipe: range = range(0)
    suffix: bytes = b""
    target: bytes = b""


def files_of(archive, *reference):
    """The name and the text of each file, in the collection's order."""
    texts, entries, _ = contents_of(archive, *reference)
    return [(entry.name, texts[entry.text]) for entry in entries if entry.text is not None]


def contents_of(archive, *reference):
    """The texts, the entries, and the bytes of the recipes."""
    fields, content = Fields(archive), Fields(decode(archive, *reference))
    names, texts, entries, recipes = [], [], [], b""
    while fields.left():
        fields.take(6)
        listed, position, own, origin = {}, 0, [], (len(names), len(recipes))
        while (found := chunk(fields)).kind != b"I":
            if found.kind in b"WL":
                position += text_size(found)
            elif found.kind == b"f":
                for name, size in table(found, position, sum(listed.values())):
                    reject_if(name in listed, "a name twice in a member")
                    listed[name] = size
            elif found.kind == b"d" and len(found.head) > 1:
                own += entries_in(found, names + list(listed), len(listed), *origin)
            elif found.kind == b"r":
                reject_if(found.head[:1] != b"\1", "the version of a recipe")
                recipes += found.body
        reject_if(listed and sum(listed.values()) != position, "files do not fill their member")
        fields.take(8)
        entries += own or [Entry(name, text=n) for n, name in enumerate(listed, len(names))]
        names += listed
        texts += [content.take(size) for size in listed.values()]
        content.take(0 if listed else position)
    return texts, entries, recipes


def entries_in(found, names, text_count, first_text, first_recipe):
    head = Fields(found.head)
    reject_if(head.varint() != text_count, "the tables disagree")
    head.take(4 if head.varint() else 0)
    count, size = head.varint(), head.varint()
    reject_if(found.body or not count or size + 48 * count > 2**22, "the size of a table")
    content = zstandard(head.take(head.left()), size + 48 * count)
    *strings, rest = content[:size].split(b"\0")
    reject_if(rest or len(strings) != 3 * count, "the strings of a table")
    columns = []
    for at in range(size, len(content), 8 * count):
        folded = [
            int.from_bytes(content[at : at + 8 * count][n::count], "little") for n in range(count)
        ]
        columns.append([n >> 1 ^ -(n & 1) for n in folded])
    columns[3:] = [list(accumulate(column)) for column in columns[3:]]
    for n, (kind, mode, recipe_size, mtime, text, start) in enumerate(zip(*columns, strict=True)):
        reject_if(kind not in (1, 2, 4, 5, 7), "the kind of an entry")
        name, suffix, target = strings[3 * n : 3 * n + 3]
        text = first_text + text if kind & 1 else None
        recipe = range(first_recipe + start, first_recipe + start + recipe_size)
        yield Entry(name or names[text], kind >> 1, text, mode, mtime, recipe, suffix, target)


def segments_of(recipe):
    """A recipe's segments, and the size and the SHA-256 of the file that they make."""
    fields, segments = Fields(recipe[:-40]), []
    while fields.left():
        segments.append(fields.take(fields.varint()))
    return segments, int.from_bytes(recipe[-40:-32], "little"), recipe[-32:]


def text_size(window):
    head = Fields(window.head)
    head.take(head.varint())
    head.varint()
    return sum(block_entry(head).original_size for _ in range(head.varint()))


def table(found, position, start):
    head = Fields(found.head)
    reject_if((head.varint(), head.varint()) != (position, start), "a table out of place")
    count, names_size = head.varint(), head.varint()
    reject_if(found.body or not count or names_size + 8 * count > 2**22, "the size of a table")
    content = zstandard(head.take(head.left()), names_size + 8 * count)
    *names, rest = content[:names_size].split(b"\0")
    reject_if(rest or len(names) != count or b"" in names, "the names of a table")
    planes = content[names_size:]
    return [(name, int.from_bytes(planes[n::count], "little")) for n, name in enumerate(names)]
