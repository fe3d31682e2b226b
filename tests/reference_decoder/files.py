"""A collection's table of files."""

from .container import block_entry, chunk
from .fields import Fields, reject_if, zstandard


def files_of(archive):
    """The name and the size of each file, in the order in which the content joins them."""
    fields, files = Fields(archive), []
    while fields.left():
        fields.take(6)
        listed, position = {}, 0
        while (found := chunk(fields)).kind != b"I":
            if found.kind in b"WL":
                position += text_size(found)
            elif found.kind == b"f":
                for name, size in table(found, position, sum(listed.values())):
                    reject_if(name in listed, "a name twice in a member")
                    listed[name] = size
        reject_if(listed and sum(listed.values()) != position, "files do not fill their member")
        fields.take(8)
        files += listed.items()
    return files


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
