"""Snakemake's storage provider for archives, and for the files of collections."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from snakemake_interface_storage_plugins import storage_object, storage_provider
from snakemake_interface_storage_plugins.io import get_constant_prefix
from snakemake_interface_storage_plugins.storage_provider import (
    ExampleQuery,
    QueryType,
    StorageQueryValidationResult,
)

import dnacodecs
from dnacodecs.paths import SUFFIX, is_archive, is_url, name_of_text, plain_path, split_inside

if TYPE_CHECKING:
    from dnacodecs_integrations.mount.archives import ArchiveCache
    from dnacodecs_integrations.mount.files import Text

_INSIDE = re.compile(r"(?i)\.dnz/.")


class StorageProvider(storage_provider.StorageProviderBase):
    @functools.cached_property
    def archives(self) -> ArchiveCache:
        """A collection is opened once, however many of its files a workflow names."""
        from dnacodecs_integrations.mount.archives import ArchiveCache
        from dnacodecs_integrations.mount.storage import Storage

        return ArchiveCache(Storage(), {})

    @classmethod
    def example_queries(cls) -> list[ExampleQuery]:
        return [
            ExampleQuery("all.dnz/{sample}_1.fq", "a file of a collection", QueryType.INPUT),
            ExampleQuery("results/{sample}.fa.dnz", "the text of an archive", QueryType.ANY),
        ]

    @classmethod
    def is_valid_query(cls, query: str) -> StorageQueryValidationResult:
        is_valid = not is_url(query) and (is_archive(query) or bool(_INSIDE.search(query)))
        reason = None if is_valid else "it must be a local path, as x.fa.dnz or all.dnz/x.fa is"
        return StorageQueryValidationResult(query, is_valid, reason)

    @classmethod
    def get_storage_object_cls(cls) -> type[StorageObject]:
        return StorageObject

    def use_rate_limiter(self) -> bool:
        return False

    def rate_limiter_key(self, query: str, operation: Any) -> None:
        return None

    def default_max_requests_per_second(self) -> float:
        return 0


class StorageObject(
    storage_object.StorageObjectRead,
    storage_object.StorageObjectWrite,
    storage_object.StorageObjectGlob,
    storage_object.StorageObjectTouch,
):
    provider: StorageProvider

    def local_suffix(self) -> str:
        """It stays under Snakemake's folder, wherever the archive is."""
        parts = self._own_name().split("/")
        return "/".join({"": "_root", "..": "_up"}.get(part, part) for part in parts)

    async def inventory(self, cache: Any) -> None:
        """The provider keeps what a collection says of its files."""

    def get_inventory_parent(self) -> None:
        return None

    def cleanup(self) -> None:
        """Snakemake removes the plain file."""

    def exists(self) -> bool:
        return self._find() is not None

    def mtime(self) -> float:
        return self._text().modified / 1e9

    def size(self) -> int:
        return self._text().size()

    def retrieve_object(self) -> None:
        from dnacodecs_integrations.mount.files import Original

        text, path = self._text(), self.local_path()
        name = text.source.member
        source = f"{text.source.place}/{name}" if name else self.query
        dnacodecs.decompress_file(source, path, overwrite=True, exact=isinstance(text, Original))
        os.utime(path, ns=(text.modified, text.modified))

    def store_object(self) -> None:
        os.makedirs(os.path.dirname(self._output()) or ".", exist_ok=True)
        dnacodecs.compress_file(self.local_path(), self._output(), overwrite=True, raw=True)

    def remove(self) -> None:
        os.remove(self._output())

    def touch(self) -> None:
        os.utime(self._output())

    def list_candidate_matches(self) -> Iterator[str]:
        prefix = get_constant_prefix(self.query)
        found = _INSIDE.search(prefix + "_")
        if found and os.path.isfile(collection := prefix[: found.start() + len(SUFFIX)]):
            yield from _files_of(collection)
            return
        top = os.path.dirname(prefix)
        for folder, _, names in os.walk(top or "."):
            for name in filter(is_archive, sorted(names)):
                path = os.path.join(folder if top else folder[2:], name)
                yield from _files_of(path) if _INSIDE.search(self.query) else [path]

    def _own_name(self) -> str:
        return self.query if _INSIDE.search(self.query) else plain_path(self.query)

    def _output(self) -> str:
        """Snakemake removes and rewrites outputs, which must never be a collection's only copy."""
        from dnacodecs_integrations.mount.storage import Source

        status = self.provider.archives.storage.status(self.query)
        is_inside = bool(_INSIDE.search(self.query)) and not is_archive(self.query)
        if not is_inside and status:
            try:
                is_inside = self.provider.archives.members(Source(self.query, status)) is not None
            except dnacodecs.DnzError:  # What cannot be read is written again.
                return self.query
        if is_inside or split_inside(self.query)[1]:
            raise dnacodecs.OptionError(
                f"{self.query}: a collection serves only as input. Name an archive such as "
                "x.fq.dnz, or let dnz run write a new collection"
            )
        return self.query

    def _find(self) -> Text | None:
        from dnacodecs_integrations.mount.files import Text
        from dnacodecs_integrations.mount.tree import Layout, Tree

        name = name_of_text(self.query)
        layout = Layout(None, os.path.normpath(self.query), name, is_for_run=True)
        found = Tree(layout, self.provider.archives, "", "").find(name)
        return found if isinstance(found, Text) else None

    def _text(self) -> Text:
        if (text := self._find()) is None:
            raise FileNotFoundError(self.query)
        return text


def _files_of(collection: str) -> list[str]:
    """A file that was compressed goes by both of its names."""
    try:
        files = dnacodecs.Collection(collection)
    except dnacodecs.OptionError:  # It is an archive of one file.
        return []
    with files:
        names = (one for name in files for one in (name, files.stat(name).original_name) if one)
        return [f"{collection}/{name}" for name in dict.fromkeys(names)]
