"""The records of archives as a Dask bag."""

from __future__ import annotations

import errno
import fnmatch
import glob
import io
import os
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import dnacodecs
from dnacodecs.paths import is_url, is_web, shown, split_inside
from dnacodecs_integrations.checks import naming

if TYPE_CHECKING:
    from Bio.SeqRecord import SeqRecord
    from dask.bag import Bag

__all__ = ["read_records"]

_Path = str | os.PathLike[str]
_OPENED_AT_ONCE = 16
#: The files of a collection go together until they have this many bytes.
_PARTITION_SIZE = 1 << 26


class _Partition(NamedTuple):
    label: str
    #: Pickled, so that it is opened by the worker and not by the scheduler on the way there.
    archive: bytes
    #: Of an archive, or else the names of files of a collection.
    records: range | list[str]


def read_records(
    paths: _Path | Iterable[_Path], *, storage_options: Mapping[str, Any] | None = None
) -> Bag:
    """A bag of the `SeqRecord`s in these archives, in order, with a partition for each window.

    Only the indexes are read here. Each path or URL may be a pattern with `*`, and so may
    the name in all.dnz/NAME.
    """
    try:
        from dask import bag
        from dask.delayed import delayed
    except ImportError:
        problem = "read_records needs Dask: pip install 'dnacodecs[dask]'"
        raise dnacodecs.UnsupportedError(problem) from None

    given = [paths] if isinstance(paths, str | bytes | os.PathLike) else paths
    files = [file for path in given for file in _matches(os.fsdecode(path), storage_options)]
    with ThreadPoolExecutor(_OPENED_AT_ONCE) as pool:
        plans = list(pool.map(lambda file: _plan(file, storage_options), files))
    read = delayed(_read, name="read-records", pure=False)
    tasks = [read(*partition) for plan in plans for partition in plan]
    return bag.from_delayed(tasks) if tasks else bag.from_sequence([])


def _matches(path: str, storage_options: Mapping[str, Any] | None) -> list[str]:
    if "*" not in path or is_web(path.rpartition("::")[2]) or os.path.exists(path):
        return [path]
    if "*" not in split_inside(path)[0]:
        return [path]
    if is_url(path):
        from fsspec.core import url_to_fs

        filesystem, pattern = url_to_fs(path, **(storage_options or {}))
        filesystem.invalidate_cache()
        # Whatever comes before the pattern, such as a host and its user, is not in the listing.
        fixed = re.split(r"[*?\[]", pattern)[0]
        front = re.split(r"[*?\[]", path)[0]
        found = [front + name.removeprefix(fixed) for name in filesystem.glob(pattern)]
    else:
        found = glob.glob(path, recursive=True)
    if not found:
        raise FileNotFoundError(errno.ENOENT, "nothing matches the pattern", shown(path))
    return sorted(found)


def _plan(file: str, storage_options: Mapping[str, Any] | None) -> list[_Partition]:
    label, (collection, pattern) = shown(file), split_inside(file)
    if pattern is not None and "*" in pattern:
        with (
            naming(label),
            dnacodecs.Collection(collection, threads=1, storage_options=storage_options) as files,
        ):
            if names := [name for name in files if fnmatch.fnmatchcase(name, pattern)]:
                return list(_plan_files(shown(collection), files, names))
        raise FileNotFoundError(errno.ENOENT, "nothing matches the pattern", label)
    with (
        naming(label),
        dnacodecs.Archive(file, threads=1, storage_options=storage_options) as archive,
    ):
        pickled = pickle.dumps(archive)
        return [_Partition(label, pickled, records) for records in archive.partitions()]


def _plan_files(label: str, files: dnacodecs.Collection, names: list[str]) -> Iterator[_Partition]:
    pickled, group, size = pickle.dumps(files), list[str](), 0
    for name in names:
        if group and size + files.sizes[name] > _PARTITION_SIZE:
            yield _Partition(label, pickled, group)
            group, size = [], 0
        if files.sizes[name] > _PARTITION_SIZE:
            alone = pickle.dumps(files[name])
            yield from (
                _Partition(f"{label}/{name}", alone, part) for part in files[name].partitions()
            )
        else:
            group.append(name)
            size += files.sizes[name]
    if group:
        yield _Partition(label, pickled, group)


def _read(label: str, pickled: bytes, records: range | list[str]) -> list[SeqRecord]:
    with naming(label):
        opened = pickle.loads(pickled)
    with opened:
        if isinstance(records, range):
            return _records(label, opened, records)
        return [record for name in records for record in _records(f"{label}/{name}", opened[name])]


def _records(
    label: str, archive: dnacodecs.Archive, wanted: range | None = None
) -> list[SeqRecord]:
    from Bio import SeqIO

    from dnacodecs_integrations.biopython.formats import of_records

    with naming(label):
        syntax = of_records(archive)
        texts = [archive.read()] if wanted is None else _texts(archive, wanted)
    tidied = (dnacodecs.tidy(io.BytesIO(text)) for text in texts)
    files = (io.TextIOWrapper(file, "utf-8", "surrogateescape") for file in tidied)
    return [record for file in files for record in SeqIO.parse(file, syntax)]


def _texts(archive: dnacodecs.Archive, records: range) -> list[bytes]:
    last = records[-1]
    start, (last_start, stop) = archive.text_range(records[0])[0], archive.text_range(last)
    if archive.format != "fasta":
        return [archive.read(start, stop)]
    # The last record may run on into the next window. As text, it would cost a whole block there.
    before = archive.read(start, last_start)
    header = archive.header(last).encode("utf-8", "surrogateescape")
    return [before, b">%b\n%b\n" % (header, archive.fetch(last).encode("latin-1"))]
