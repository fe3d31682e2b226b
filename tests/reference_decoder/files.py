"""A collection's tables of texts and of entries, and the recipes of any archive."""

from itertools import accumulate
from typing import NamedTuple

from .container import block_entry, chunk, decode
from .fields import Fields, check, reject_if, seen, zstandard
from .recipes import original

FILE, FOLDER, SYMLINK, HARD_LINK = range(4)


class Entry(NamedTuple):
    name: bytes
    kind: int = FILE
    text: bytes | None = None
    mode: int = -1
    mtime: int = -1
    recipe: bytes = b""
    suffix: bytes = b""
    target: bytes = b""

    @property
    def own_name(self):
        replaces_tar = self.suffix.startswith((b".t", b".T"))
        return (self.name.removesuffix(b".tar") if replaces_tar else self.name) + self.suffix

    @property
    def original(self):
        return original(self.recipe, self.text) if self.recipe else self.text


def files_of(archive, *reference):
    """The name and the text of each file, in the collection's order."""
    return [(e.name, e.text) for e in entries_of(archive, *reference) if e.text is not None]


def members_of(archive):
    """The chunks of each member that is not parity."""
    fields = Fields(archive)
    while fields.left():
        fields.take(6)
        chunks = []
        while (found := chunk(fields)).kind != b"I":
            chunks.append(found)
        fields.take(8)
        if not any(found.kind == b"p" for found in chunks):
            yield chunks


def entries_of(archive, *reference):
    """An archive that is no collection has one entry, without a name."""
    members, content = list(members_of(archive)), Fields(decode(archive, *reference))
    recipes = [found for chunks in members for found in chunks if found.kind == b"r"]
    reject_if(any(found.head[:1] != b"\1" for found in recipes), "the version of a recipe")
    joined = b"".join(found.body for found in recipes)
    if not any(found.kind in b"fd" for chunks in members for found in chunks):
        seen.update(["recipe of a lone file"] * bool(recipes))
        suffix = recipes[0].head[1:] if recipes else b""
        return [Entry(b"", text=content.rest(), recipe=joined, suffix=suffix)]
    texts, entries, first_recipe = [], [], 0
    for number, chunks in enumerate(members):
        first = len(texts)
        texts += [(name, content.take(size)) for name, size in texts_in(chunks, number).items()]
        own = [
            entry
            for found in chunks
            if found.kind == b"d" and len(found.head) > 1
            for entry in entries_in(found, members[:number], texts, first, joined, first_recipe)
        ]
        reject_if(len({entry.name for entry in own}) < len(own), "an entry twice in a member")
        entries += own or [Entry(name, text=text) for name, text in texts[first:]]
        first_recipe += sum(len(found.body) for found in chunks if found.kind == b"r")
    return entries


def texts_in(chunks, number):
    """The size of each, by name."""
    listed, position = {}, 0
    for found in chunks:
        if found.kind in b"WL":
            position += text_size(found)
        elif found.kind == b"f":
            for name, size in table(found, position, sum(listed.values())):
                reject_if(name in listed, "a name twice in a member")
                listed[name] = size
    if position and not listed:
        seen.add("member without a table")
        return {b"unnamed-%d" % (number + 1): position}
    reject_if(sum(listed.values()) != position, "files do not fill their member")
    return listed


def entries_in(found, earlier, texts, first_text, recipes, first_recipe):
    head = Fields(found.head)
    reject_if(head.varint() != len(texts) - first_text, "the tables disagree")
    if back := head.varint():
        seen.add("text of an earlier member")
        used = [one for chunks in earlier[-back:] for one in chunks if one.kind in b"WLfdr"]
        lineage = check(b"".join(one.prefix[-4:] for one in used))
        reject_if(back > len(earlier) or head.take(4) != lineage, "earlier members")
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
        seen.add(f"entry kind {kind}")
        is_there = (0 if back else first_text) <= first_text + text < len(texts)
        reject_if(not is_there if kind & 1 else not name, "the text or name of an entry")
        text_name, text = texts[first_text + text] if kind & 1 else (b"", None)
        recipe = recipes[first_recipe + start :][:recipe_size]
        yield Entry(name or text_name, kind >> 1, text, mode, mtime, recipe, suffix, target)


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
