"""How to run dnz and each of its peers."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import NamedTuple

from measure import DNZ, Cost, run


class Tool(NamedTuple):
    """In its commands IN and OUT are the files, and T the threads. With no OUT, stdout is."""

    label: str
    compress: str
    decompress: str
    #: "bytes" if it gives the file back; "lines" if it may drop blank lines or wrap them anew;
    #: "bases" if it takes nothing but A, C, G and T.
    keeps: str = "bytes"
    takes_fastq: bool = True

    def is_installed(self) -> bool:
        programs = (command.split()[0] for command in (self.compress, self.decompress))
        return all(program == "dnz" or shutil.which(program) for program in programs)

    def call(self, command: str, source: Path, target: Path, threads: int = 2) -> Cost:
        target.unlink(missing_ok=True)
        files = {"IN": source, "OUT": target, "dnz": DNZ}
        words = [files.get(word, word.replace("=T", f"={threads}")) for word in command.split()]
        words = [str(threads) if word == "T" else word for word in words]
        return run(words, None if "OUT" in command.split() else target, target.parent)


def dnz(level: int) -> Tool:
    return Tool(f"dnz -{level}", f"dnz -{level} -T T IN -o OUT", "dnz -d -T T IN -o OUT")


def _jarvis(level: int) -> Tool:
    commands = f"JARVIS3 -l {level} -o OUT IN", "JARVIS3 -d -o OUT IN"
    return Tool(f"JARVIS3 -l {level}", *commands, keeps="bases", takes_fastq=False)


_TOOLS = [
    *map(dnz, range(1, 10)),
    Tool("gzip", "gzip -c IN", "gzip -dc IN"),
    Tool("bgzip", "bgzip -@ T -c IN", "bgzip -@ T -dc IN"),
    Tool("zstd -3", "zstd -3 --threads=T -c IN", "zstd -dc IN"),
    Tool("xz -9", "xz -9 -T1 -c IN", "xz -dc IN"),
    Tool("ffc", "ffc -t T -i IN -o OUT", "ffc -d -t T -i IN -o OUT"),
    Tool("ennaf -1", "ennaf -1 --temp-dir . -o OUT IN", "unnaf -o OUT IN", "lines"),
    Tool("ennaf -22", "ennaf -22 --long 31 --temp-dir . -o OUT IN", "unnaf -o OUT IN", "lines"),
    Tool("mbgc -m 3", "mbgc c -m 3 -t T -i IN OUT", "mbgc d -t T IN -", "lines", False),
    _jarvis(7),
    _jarvis(31),
]
TOOLS = {tool.label: tool for tool in _TOOLS}
