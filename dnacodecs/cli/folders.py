"""`dnz -r`: the files in folders."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

from dnacodecs.cli import messages


def files_in(names: Iterable[str], is_wanted: Callable[[str], bool]) -> tuple[list[str], int]:
    """The names, with each folder replaced by the wanted files below it; and an exit status.

    Links, pipes and devices in a folder are passed over, as are our own temporary files. The list
    is made before any work starts, so that no output becomes an input.
    """
    from dnacodecs.files.paths import is_temporary

    files, status = [], 0

    def report(error: OSError) -> None:
        nonlocal status
        messages.report(error)
        status = 1

    for name in names:
        if name == "-" or not os.path.isdir(name):
            files.append(name)
            continue
        for folder, folders, entries in os.walk(name, onerror=report):
            folders.sort()
            for entry in sorted(entries):
                path = os.path.join(folder, entry)
                is_regular = os.path.isfile(path) and not os.path.islink(path)
                if is_regular and is_wanted(path) and not is_temporary(entry):
                    files.append(path)
    return files, status
