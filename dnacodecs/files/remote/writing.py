"""Writes to a URL, whole or not at all."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Mapping
from typing import Any

from dnacodecs.errors import OptionError
from dnacodecs.files.local import AppendCheck, Output, exists_error, open_local
from dnacodecs.files.remote.location import Location, finish, s3_error_code

_PART_SIZE = 16 << 20
#: S3 takes 10,000 parts, so after every so many they double in size.
_PARTS_OF_A_SIZE = 1000


def open_output(
    url: str, overwrite: bool, storage_options: Mapping[str, Any] | None, append: AppendCheck | None
) -> Output:
    location = Location(url, storage_options)
    if location.kind == "http" or location.is_chain:
        kind = "a chained" if location.is_chain else "an HTTP"
        raise OptionError(f"{kind} URL cannot be written to: give another output")
    if url.startswith(("file://", "local://")):
        return open_local(location.path, overwrite, append=append)
    if append:
        raise OptionError("a remote archive cannot be appended to: write a new one")
    return (_Multipart if location.kind == "s3" else _Renamed)(location, overwrite)


class _Multipart(Output):
    """An upload to S3 as the data comes. The file of s3fs would commit when it is collected."""

    def __init__(self, location: Location, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        self._held = bytearray()
        self._parts: list[dict[str, Any]] = []
        self._upload: str | None = None
        bucket, key, _ = location.filesystem.split_path(location.path)
        if not key or location.url.endswith("/"):
            raise OptionError(f"{location.shown} names a bucket or a folder, not an object")
        self._object = {"Bucket": bucket, "Key": key}
        with location.explaining():
            if not overwrite:
                with contextlib.suppress(FileNotFoundError):
                    self._call("head_object")
                    raise exists_error(location.shown)
            # Begun now, so that a wrong bucket or key is found before hours of work.
            self._upload = self._call("create_multipart_upload")["UploadId"]

    def write(self, data: Any) -> None:
        view = memoryview(data)
        while len(view):
            room = (_PART_SIZE << len(self._parts) // _PARTS_OF_A_SIZE) - len(self._held)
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

    def _send_part(self) -> None:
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
            self._complete({})  # Some stores have no conditional writes.

    def _call(self, method: str, **arguments: Any) -> Any:
        s3 = self._location.filesystem
        return finish(s3._call_s3(method, s3.req_kw, **self._object, **arguments))


class _Renamed(Output):
    """Kept in a local file, uploaded under a temporary name, and then renamed."""

    def __init__(self, location: Location, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        self._check_free()
        self._folder = tempfile.TemporaryDirectory(prefix="dnz-")
        self._staged = os.path.join(self._folder.name, "output")
        super().__init__(open(self._staged, "wb"))  # noqa: SIM115

    def commit(self) -> None:
        self.file.close()
        filesystem, path = self._location.filesystem, self._location.path
        temporary = f"{path}.{os.urandom(6).hex()}.part"
        with self._location.explaining():
            try:
                filesystem.put_file(self._staged, temporary)
                self._check_free()
                filesystem.mv(temporary, path)
            except BaseException:
                with contextlib.suppress(Exception):
                    filesystem.rm_file(temporary)
                raise

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        self._folder.cleanup()

    def _check_free(self) -> None:
        filesystem, path = self._location.filesystem, self._location.path
        with self._location.explaining():
            filesystem.invalidate_cache()
            if filesystem.isdir(path):
                raise OptionError(f"{self._location.shown} names a folder, not a file")
            if not self._overwrite and filesystem.exists(path):
                raise exists_error(self._location.shown)
