"""Links a kernel's object file on x86-64 Linux, which spares a process the loading of LLVM.

Kernels need so little (constants, and a few C functions) that this is short. Anything else is
refused, and LLVM's own linker takes over.
"""

from __future__ import annotations

import ctypes
import functools
import mmap
import os
import struct
from typing import NamedTuple

_X86_64_OBJECT = b"\x7fELF\x02\x01\x01", (1, 62)
_SYMBOL_TABLE, _RELOCATIONS, _ZEROS = 2, 4, 8
_LOADED = 2
_ABSOLUTE_64, _RELATIVE_32, _CALL_32 = 1, 2, 4
_JUMP_TO_NEXT_WORD = b"\xff\x25\0\0\0\0"
_JUMP_SIZE = 16


class _Section(NamedTuple):
    name: int
    kind: int
    flags: int
    address: int
    offset: int
    size: int
    link: int
    target: int
    alignment: int


@functools.cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


class _Object:
    def __init__(self, code: bytes) -> None:
        if (code[:7], struct.unpack_from("<HH", code, 16)) != _X86_64_OBJECT:
            raise NotImplementedError("not an x86-64 ELF object")
        self._code = code
        table, size, count = struct.unpack_from("<Q10xHH", code, 40)
        self.sections = [
            _Section(*struct.unpack_from("<IIQQQQIIQ", code, table + size * number))
            for number in range(count)
        ]

    def contents(self, section: _Section) -> bytes:
        if section.kind == _ZEROS:
            raise NotImplementedError("a kernel has no variables")
        return self._code[section.offset : section.offset + section.size]

    def symbols(self) -> list[tuple[str, int, int]]:
        """Each one's name, section (0 if it is someone else's) and offset."""
        [table] = [section for section in self.sections if section.kind == _SYMBOL_TABLE]
        names = self.contents(self.sections[table.link])
        return [
            (names[name : names.index(0, name)].decode(), section, offset)
            for name, section, offset in struct.iter_unpack("<I2xHQ8x", self.contents(table))
        ]


def link(code: bytes, name: str) -> int:
    """Load an object file, and give the address of its function `name`."""
    file, image, starts = _Object(code), bytearray(), {}
    for number, section in enumerate(file.sections):
        if section.flags & _LOADED:
            image += bytes(-len(image) % max(section.alignment, 1))
            starts[number] = len(image)
            image += file.contents(section)
    places, entry = {}, None
    for number, (symbol, home, offset) in enumerate(file.symbols()):
        if home in starts:
            places[number] = starts[home] + offset
            entry = places[number] if symbol == name else entry
        elif symbol and not home:  # The C library is too far away for a 32-bit call.
            address = ctypes.cast(_c_library()[symbol], ctypes.c_void_p).value or 0
            places[number] = len(image)
            image += (_JUMP_TO_NEXT_WORD + address.to_bytes(8, "little")).ljust(_JUMP_SIZE, b"\0")
    if entry is None:
        raise LookupError(f"{name} is not in its object file")
    memory = mmap.mmap(-1, len(image), mmap.MAP_PRIVATE)
    base = _address_of(memory)
    for section in file.sections:
        if section.kind == _RELOCATIONS and section.target in starts:
            for at, kind, number, addend in struct.iter_unpack("<QIIq", file.contents(section)):
                _relocate(image, starts[section.target] + at, kind, places[number] + addend, base)
    memory.write(image)
    make_executable(memory)
    # A thread may still be in the code while the interpreter exits, so it is never unmapped.
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(memory))
    return base + entry


def _address_of(memory: mmap.mmap) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(memory))


def make_executable(memory: mmap.mmap) -> None:
    """Raises `OSError` where the system's policy forbids that."""
    start, size = ctypes.c_void_p(_address_of(memory)), ctypes.c_size_t(len(memory))
    if _c_library().mprotect(start, size, mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _relocate(image: bytearray, at: int, kind: int, target: int, base: int) -> None:
    if kind == _ABSOLUTE_64:
        struct.pack_into("<Q", image, at, base + target)
    elif kind in (_RELATIVE_32, _CALL_32):
        struct.pack_into("<i", image, at, target - at)
    else:
        raise NotImplementedError(f"relocation of kind {kind}")
