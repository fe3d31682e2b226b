"""The records of archives as a Dask bag."""

from __future__ import annotations

import contextlib
import errno
import glob
import io
import os
import pickle
import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

import dnacodecs
from dnacodecs_integrations.paths import is_url, shown

if TYPE_CHECKING:
    from Bio.SeqRecord import SeqRecord
    from dask.bag import Bag

__all__ = ["read_records"]

_Path = str | os.PathLike[str]
_OPENED_AT_ONCE = 16


class _Partition(NamedTuple):
    label: str
    #: Pickled, so that it is opened by the worker and not by the scheduler on the way there.
    archive: bytes
    records: range


def read_records(
    paths: _Path | Iterable[_Path], *, storage_options: Mapping[str, Any] | None = None
) -> Bag:
    """A bag of the `SeqRecord`s in these archives, in order, with a partition for each window.

    Only the indexes are read here. Each path or URL may be a pattern with `*`.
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
    if "*" not in path or re.search(r"https?://", path) or os.path.exists(path):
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


@contextlib.contextmanager
def _naming(label: str) -> Iterator[None]:
    """Among thousands of archives, an error has to say which."""
    try:
        yield
    except dnacodecs.DnzError as error:
        raise type(error)(f"{label}: {error}") from None


def _plan(file: str, storage_options: Mapping[str, Any] | None) -> list[_Partition]:
    label = shown(file)
    with (
        _naming(label),
        dnacodecs.Archive(file, threads=1, storage_options=storage_options) as archive,
    ):
        pickled = pickle.dumps(archive)
        return [_Partition(label, pickled, records) for records in archive.partitions()]


def _read(label: str, pickled: bytes, records: range) -> list[SeqRecord]:
    from Bio import SeqIO

    with _naming(label), pickle.loads(pickled) as archive:
        syntax, texts = archive.format, _texts(archive, records)
    tidied = (dnacodecs.tidy(io.BytesIO(text)) for text in texts)
    files = (io.TextIOWrapper(file, "utf-8", "surrogateescape") for file in tidied)
    return [record for file in files for record in SeqIO.parse(file, syntax)]


def _texts(archive: dnacodecs.Archive, records: range) -> list[bytes]:
    last = records[-1]
    start, (last_start, stop) = archive.text_range(records[0])[0], archive.text_range(last)
    if archive.format == "fastq":
        return [archive.read(start, stop)]
    # The last record may run on into the next window. As text, it would cost a whole block there.
    before = archive.read(start, last_start)
    header = archive.header(last).encode("utf-8", "surrogateescape")
    return [before, b">%b\n%b\n" % (header, archive.fetch(last).encode("latin-1"))]
