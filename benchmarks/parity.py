"""What parity costs and mends, and its speed beside par2.

    python benchmarks/parity.py cost FILE_OR_FOLDER...     # size, and time to pack and to read
    python benchmarks/parity.py trials ARCHIVE [COUNT]     # seeded damage to one that has parity
    python benchmarks/parity.py par2 [MEGABYTES]           # 5% on random bytes

Temporary files go to TMPDIR.
"""

from __future__ import annotations

import errno
import filecmp
import io
import os
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from measure import DNZ, medians, print_table, run, shown

_SECTOR = 4096


def cost(folder: Path, *inputs: str) -> None:
    import dnacodecs

    def pack(share: int) -> float:
        start = time.process_time()
        dnacodecs.pack(inputs, folder / f"{share}.dnz", overwrite=True, parity=share)
        return time.process_time() - start

    def read(share: int) -> float:
        start = time.process_time()
        dnacodecs.decompress_file(folder / f"{share}.dnz", os.devnull)
        return time.process_time() - start

    rows = []
    for label, job in (("Pack, CPU time", pack), ("Decode, CPU time", read)):
        bare, protected = medians(lambda job=job: job(0), lambda job=job: job(1), least=5)
        rows.append([label, shown(bare), shown(protected), f"{protected / bare:.3f}"])
    bare, protected = ((folder / f"{share}.dnz").stat().st_size for share in (0, 1))
    rows.append(["Bytes", f"{bare:,}", f"{protected:,}", f"{protected / bare:.4f}"])
    print_table(["", "No parity", "1%", "Ratio"], rows)


class _BadSector(io.BytesIO):
    start = 0

    def readinto(self, buffer: Any) -> int:
        if self.start - len(buffer) < self.tell() < self.start + _SECTOR:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return super().readinto(buffer)


def trials(folder: Path, archive: str, count: str = "1000") -> None:
    """A trial counts as mended if `repair` gives the archive's very bytes."""
    import dnacodecs
    from dnacodecs.api.summary import summarise

    blob, rng = Path(archive).read_bytes(), random.Random(0)
    half, sectors = summarise(archive)["streams"]["parity"] // 2, range(0, len(blob), _SECTOR)

    def overwritten(start: int, size: int, fill: Any = bytes) -> io.BytesIO:
        size = min(size, len(blob) - start)
        return io.BytesIO(blob[:start] + fill(size) + blob[start + size :])

    def sector(trial: int) -> io.BytesIO:
        start = (sectors[0], sectors[-1])[trial // 3] if trial < 6 else rng.choice(sectors)
        if trial % 3:
            return overwritten(start, _SECTOR, (bytes, rng.randbytes)[trial % 3 - 1])
        file = _BadSector(blob)
        file.start = start
        return file

    def burst(size: int) -> io.BytesIO:
        return overwritten(rng.randrange(len(blob) - size), size, rng.randbytes)

    ends = blob[_SECTOR:-_SECTOR], bytes(_SECTOR) + blob[_SECTOR:-_SECTOR] + bytes(_SECTOR)
    kinds = {
        "A sector unreadable, zeroed or changed": map(sector, range(int(count))),
        "A burst of half the parity": (burst(half) for _ in range(int(count) // 10)),
        "As much cut off the end": [io.BytesIO(blob[:-half])],
        "A sector cut off, or zeroed, at both ends": map(io.BytesIO, ends),
        "A burst of twice the parity": (burst(4 * half) for _ in range(int(count) // 10)),
    }
    rows = []
    for label, files in kinds.items():
        outcomes = []
        for file in files:
            try:
                dnacodecs.repair(file, dst=(out := io.BytesIO()))
                outcomes.append("Mended" if out.getvalue() == blob else "Wrong")
            except dnacodecs.CorruptError:
                outcomes.append("Refused")
        rows.append([label, *(str(outcomes.count(o)) for o in ("Mended", "Refused", "Wrong"))])
    print_table(["Damage", "Mended", "Refused", "Wrong"], rows)


def _protect(bare: str, protected: str) -> None:
    """Parity alone, as par2 makes it, with no compression."""
    from dnacodecs.container.parity import ParityWriter
    from dnacodecs.files.outputs import open_output

    with open(bare, "rb") as file, open_output(protected) as output:
        writer = ParityWriter(output.write, output.rereader(), 500)
        shutil.copyfileobj(file, writer, 1 << 22)  # type: ignore[misc]
        writer.finish()


def par2(folder: Path, megabytes: str = "700") -> None:
    """Both get the same archive, and then a burst of 2% in its middle."""
    raw, bare, ours, sound = (folder / name for name in ("raw", "bare.dnz", "x.dnz", "sound.dnz"))
    with open(raw, "wb") as file:
        file.writelines(random.Random(seed).randbytes(10**6) for seed in range(int(megabytes)))
    run([DNZ, "-1", raw, "-o", bare])
    raw.unlink()
    making = run([sys.executable, __file__, "protect", bare, ours])
    shutil.copy(ours, sound)
    theirs = run(["par2", "create", "-q", "-r5", bare])
    rows = [("Make 5%", making, theirs)]
    for path in (ours, bare):
        with open(path, "r+b") as file:
            file.seek(int(megabytes) * 500_000)
            file.write(bytes(int(megabytes) * 20_000))
    rows.append(("Repair", run([DNZ, "repair", ours]), run(["par2", "repair", "-q", bare])))
    assert filecmp.cmp(ours, sound, shallow=False)
    print_table(
        ["", "dnz", "Peak MB", "par2", "Peak MB", "Ratio"],
        (
            [
                label,
                shown(a.seconds),
                f"{a.peak_mb:.0f}",
                shown(b.seconds),
                f"{b.peak_mb:.0f}",
                f"{b.seconds / a.seconds:.1f}",
            ]
            for label, a, b in rows
        ),
    )


if __name__ == "__main__":
    if sys.argv[1] == "protect":
        _protect(*sys.argv[2:])
    else:
        with tempfile.TemporaryDirectory() as temporary:
            jobs: dict[str, Any] = {"cost": cost, "trials": trials, "par2": par2}
            jobs[sys.argv[1]](Path(temporary), *sys.argv[2:])
