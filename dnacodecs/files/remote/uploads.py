"""Writes to a URL, whole or not at all."""

from __future__ import annotations

import contextlib
import os
import posixpath
import re
import tempfile
from collections.abc import Mapping
from typing import Any

from dnacodecs.errors import OptionError
from dnacodecs.files.local import AppendCheck, Output, exists_error
from dnacodecs.files.remote.location import Location, finish, s3_error_code

_PART_SIZE = 16 << 20
_MOST_PARTS = 10_000
#: S3 takes only that many parts, so after every so many they double in size.
_PARTS_OF_A_SIZE = 1000


def open_output(
    url: str, overwrite: bool, storage_options: Mapping[str, Any] | None, append: AppendCheck | None
) -> Output:
    location = Location(url, storage_options)
    if location.kind == "http" or location.is_chain:
        kind = "a chained" if location.is_chain else "an HTTP"
        raise OptionError(f"{kind} URL cannot be written to: give another output")
    if append:
        raise OptionError("a remote archive cannot be appended to: write a new one")
    output = (_Multipart if location.kind == "s3" else _Staged)(location, overwrite)
    output.replaces = overwrite
    return output


class _Multipart(Output):
    """An upload to S3 as the data comes. The file of s3fs would commit when it is collected."""

    def __init__(self, location: Location, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        self._held = bytearray()
        self._parts: list[dict[str, Any]] = []
        self._upload: str | None = None
        s3 = location.filesystem
        bucket, key, _ = s3.split_path(location.path)
        if not key or location.url.endswith("/"):
            raise OptionError(f"{location.shown} names a bucket or a folder, not an object")
        if "?versionId=" in location.url:  # s3fs drops the rest, and the key left may be the input.
            raise OptionError("a version of an object cannot be written to: give another output")
        self._object = {"Bucket": bucket, "Key": key}
        self._fixed_size: int | None = None
        if getattr(s3, "fixed_upload_size", False):  # Cloudflare's R2 wants equal parts.
            self._fixed_size = s3.storage_options.get("default_block_size") or _PART_SIZE
        with location.explaining():
            self._may_write = overwrite or self._is_known_to_be_free()
            # Begun now, so that a wrong bucket or key is found before hours of work.
            self._upload = self._call("create_multipart_upload")["UploadId"]

    def write(self, data: Any) -> None:
        view = memoryview(data)
        while len(view):
            part_size = self._fixed_size or _PART_SIZE << len(self._parts) // _PARTS_OF_A_SIZE
            room = part_size - len(self._held)
            self._held += view[:room]
            if len(view) >= room:
                self._send_part()
            view = view[room:]

    def commit(self) -> None:
        if self._held or not self._parts:
            self._send_part()
        with self._location.explaining():
            self._complete({} if self._overwrite else {"IfNoneMatch": "*"})
        self._upload = None
        self._location.filesystem.invalidate_cache(self._location.path)

    def release(self) -> None:
        upload, self._upload, self._held = self._upload, None, bytearray()
        if upload is not None:
            # If this fails too, the parts are left, but they are not an object.
            with contextlib.suppress(OSError), self._location.explaining():
                self._call("abort_multipart_upload", UploadId=upload)

    def _is_known_to_be_free(self) -> bool:
        try:
            self._call("head_object")
        except FileNotFoundError:
            return True
        except PermissionError:  # Without ListBucket, that is the answer for an absent key too.
            return False
        raise exists_error(self._location.shown)

    def _send_part(self) -> None:
        if len(self._parts) == _MOST_PARTS:
            raise OptionError(
                f"{self._location.shown} needs over {_MOST_PARTS:,} parts of the fixed size: "
                "raise the storage option default_block_size"
            )
        number, body, self._held = len(self._parts) + 1, bytes(self._held), bytearray()
        with self._location.explaining():
            answer = self._call("upload_part", UploadId=self._upload, PartNumber=number, Body=body)
        receipt = {key: answer[key] for key in ("ETag", "ChecksumSHA256") if key in answer}
        self._parts.append({"PartNumber": number, **receipt})

    def _complete(self, condition: dict[str, str]) -> None:
        upload = {"UploadId": self._upload, "MultipartUpload": {"Parts": self._parts}}
        try:
            self._call("complete_multipart_upload", **upload, **condition)
        except OSError as error:
            if s3_error_code(error) == "PreconditionFailed":
                raise exists_error(self._location.shown) from None
            if not condition or s3_error_code(error) != "NotImplemented":
                raise
            if not self._may_write:
                raise PermissionError(
                    "the store neither tells whether the object exists nor takes a conditional "
                    "write: allow overwriting, with -f or overwrite=True"
                ) from None
            self._complete({})  # Some stores have no conditional writes.

    def _call(self, method: str, **arguments: Any) -> Any:
        s3 = self._location.filesystem
        return finish(s3._call_s3(method, s3.req_kw, **self._object, **arguments))


class _Staged(Output):
    """On any other store: a local temporary file is uploaded, and then renamed."""

    def __init__(self, location: Location, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        ending = re.search(r"[?#][^/@]*$", location.url)
        if ending and not location.path.endswith(ending[0]):
            mark = ending[0][0]
            raise OptionError(f"this store would cut the output's name off at {mark}: give another")
        with location.explaining():
            self._check_free()
        self._folder = tempfile.TemporaryDirectory(prefix="dnz-")
        super().__init__(open(os.path.join(self._folder.name, "output"), "wb"))  # noqa: SIM115

    def commit(self) -> None:
        from fsspec import AbstractFileSystem

        self.file.close()
        with self._location.explaining():
            self._check_free()
            store, path = self._location.filesystem, self._location.path
            # Unless a store has its own `mv`, that expands patterns, copies and deletes.
            renames = type(store).mv is not AbstractFileSystem.mv
            if store.async_impl and not renames:  # On an object store an upload is atomic.
                return self._upload(path)
            part = posixpath.join(posixpath.dirname(path), f"dnz-{os.urandom(6).hex()}.part")
            try:
                self._upload(part)
                self._check_free()
                getattr(self._location.filesystem, "mv" if renames else "cp_file")(part, path)
                if renames and self._facts(part):  # WebHDFS and Jupyter refuse without an error.
                    raise OSError("the store did not rename the upload: remove any old file first")
                self._check_whole(path)
            finally:
                with contextlib.suppress(Exception):
                    if self._facts(part):
                        self._location.filesystem.rm_file(part)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        self._folder.cleanup()

    def _upload(self, path: str) -> None:
        self._location.filesystem.put_file(self.file.name, path)
        self._check_whole(path)

    def _facts(self, path: str) -> dict[str, Any] | None:
        """Not `exists`, which takes any failure for absence."""
        try:
            return self._location.facts(path)
        except FileNotFoundError:
            return None

    def _check_free(self) -> None:
        facts = self._facts(self._location.path)
        if facts and facts["type"] == "directory":
            raise OptionError(f"{self._location.shown} names a folder, not a file")
        if facts and not self._overwrite:
            raise exists_error(self._location.shown)

    def _check_whole(self, path: str) -> None:
        facts, size = self._facts(path), os.path.getsize(self.file.name)
        if not facts:
            raise OSError("the store reported no error, but does not have the file")
        if facts.get("size") not in (size, None):
            raise OSError(f"the store has {facts['size']} bytes of the {size} that were sent")
