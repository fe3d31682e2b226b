"""A URL with its options: the file system behind it, and errors that keep its secrets."""

from __future__ import annotations

import asyncio
import contextlib
import errno
import ftplib
import functools
import os
import re
import selectors
import threading
import urllib.request
from collections.abc import Coroutine, Iterator, Mapping
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from dnacodecs.errors import DnzError, OptionError, UnsupportedError
from dnacodecs.files.paths import shown, without_secrets

Result = TypeVar("Result")

MOST_CONNECTIONS = 32
_KINDS = {"http": "http", "https": "http", "s3": "s3", "s3a": "s3"}
_PUBLIC_OPTION = re.compile(r"endpoint|region|host|profile")
_URL_SECRETS = re.compile(r"://[^/:]*:([^/]+)@|[?&][^=&]*=([^&#]{8,})")
_INSTALL = "pip install 'dnacodecs[remote]'"

_RESERVED = "%/:?#[]@!$&'()*+,;="

_loops: dict[int, asyncio.AbstractEventLoop] = {}


def _loop() -> asyncio.AbstractEventLoop:
    """This process's event loop.

    fsspec's own uses epoll, which a forked child shares: by closing the connections that it
    inherited, the child would make its parent deaf to them.
    """
    process = os.getpid()
    if process not in _loops:
        selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
        loop = asyncio.SelectorEventLoop(selector())
        if _loops.setdefault(process, loop) is loop:
            threading.Thread(target=loop.run_forever, name="remote-io", daemon=True).start()
        else:
            loop.close()
    return _loops[process]


def finish(work: Coroutine[Any, Any, Result]) -> Result:
    """Run a coroutine of an HTTP or S3 file system, and wait for it."""
    future = asyncio.run_coroutine_threadsafe(work, _loop())
    try:
        return future.result()
    finally:
        future.cancel()


class Location:
    def __init__(self, url: str, options: Mapping[str, Any] | None) -> None:
        self.url, self.shown = url, shown(url)
        self._options = dict(options or {})
        self._protocol = url.partition("://")[0]
        self.is_chain = "::" in self._protocol or bool(re.search(r"::[\w+.-]+://", url))
        #: "http" and "s3" are spoken to directly, since fsspec hides their replies' headers.
        self.kind = None if self.is_chain else _KINDS.get(self._protocol)
        self._process: int | None = os.getpid()
        self._is_reconnecting = False
        with self.explaining():
            self._filesystem, self.path = self._connect()

    @property
    def filesystem(self) -> Any:
        if self._process != os.getpid():  # Connections do not survive a fork.
            self._filesystem, self._process = self._connect()[0], os.getpid()
        return self._filesystem

    def disconnect(self) -> None:
        """The next use of the file system gets a new connection."""
        self._process, self._is_reconnecting = None, True

    def facts(self, path: str) -> dict[str, Any]:
        """What the store says of a path at this moment."""
        if self._protocol == "ftp":  # fsspec would take an idle server's 421 for an empty folder.
            try:
                with contextlib.suppress(ftplib.error_perm):
                    self.filesystem.ftp.voidcmd("NOOP")
            except ftplib.all_errors:
                self.disconnect()
        self.filesystem.invalidate_cache()
        return self.filesystem.info(path)

    def _connect(self) -> tuple[Any, str]:
        try:
            import fsspec
        except ImportError:
            raise UnsupportedError(f"URLs need fsspec: {_INSTALL}") from None
        try:
            return fsspec.core.url_to_fs(self.url, **self._own_options())
        except ImportError as error:
            advice = _INSTALL if self.kind else self._cause(error)
            problem = f"{self._protocol}:// needs a package that is not installed: {advice}"
            raise UnsupportedError(problem) from None
        except (TypeError, ValueError) as error:
            problem = f"the URL or its storage options are not valid: {self._cause(error)}"
            raise OptionError(problem) from None

    def _own_options(self) -> dict[str, Any]:
        import fsspec

        options, protocols = self._options, fsspec.available_protocols()
        if not self.is_chain and all(key in protocols for key in options):
            options = dict(options.get(self._protocol, {}))  # Input and output may differ.
        if self.kind is None:
            # fsspec would share one connection among files, and keep it after it has been closed.
            unshared = {"skip_instance_cache": True}
            if self.is_chain and "::ftp://" in self.url:
                options = options | {"ftp": options.get("ftp", {}) | unshared}
            return options | unshared if self._is_reconnecting or "ftp://" in self.url else options
        options = fsspec.config.apply_config(fsspec.get_filesystem_class(self._protocol), options)
        if self.kind == "s3":
            given = options.get("config_kwargs") or {}
            options["config_kwargs"] = {"max_pool_connections": MOST_CONNECTIONS, **given}
        else:
            options["client_kwargs"] = _session_options() | (options.get("client_kwargs") or {})
        return options | {"loop": _loop()}

    @contextlib.contextmanager
    def explaining(self) -> Iterator[None]:
        """Turn whatever a store's library raises into one line that is fit for a log."""
        try:
            yield
        except (DnzError, MemoryError):
            raise
        except Exception as error:
            code, cause = errno.EIO, self._cause(error)
            if isinstance(error, FileNotFoundError):
                code, cause = errno.ENOENT, "no such file, object or bucket"
            elif isinstance(error, PermissionError):
                code = errno.EACCES
            raise OSError(code, cause, self.shown) from None

    def _cause(self, error: Exception) -> str:
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        text = text.replace(self.url, self.shown)
        in_url = [part for found in _URL_SECRETS.findall(self.url) for part in found]
        secrets = [*_private_values(self._options), *in_url, *map(unquote, in_url)]
        for secret in sorted(secrets, key=len, reverse=True):
            if len(secret) > 3:
                text = text.replace(secret, "***").replace(repr(secret)[1:-1], "***")
        return " ".join(without_secrets(text).split())


def _private_values(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            if not _PUBLIC_OPTION.search(str(key)):
                yield from _private_values(inner)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _private_values(inner)


def s3_error_code(error: BaseException) -> str | None:
    """The store's own word for an error, which s3fs has turned into an `OSError`."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("Error", {}).get("Code")


@functools.cache
def _request_class() -> type:
    import aiohttp

    class Request(aiohttp.ClientRequest):
        """Treats the target of a redirect as the first URL was treated."""

        def __init__(self, method: str, url: Any, **options: Any) -> None:
            super().__init__(method, url_as_written(str(url)), **options)

    return Request


def _session_options() -> dict[str, Any]:
    # Looking for a proxy costs each request two turns on a thread, so only if there is one.
    proxied = bool({"http", "https"} & set(urllib.request.getproxies()))
    return {"trust_env": proxied, "requote_redirect_url": False, "request_class": _request_class()}


def url_as_written(url: str) -> Any:
    """Only what may not be sent is escaped. yarl would undo %2F, and so break a signature."""
    from yarl import URL

    origin, rest = re.split(r"^([^/]*//[^/?#]*)", url, maxsplit=1)[1:]
    rest = quote(re.sub(r"%(?![0-9a-fA-F]{2})", "%25", rest), _RESERVED, errors="surrogateescape")
    return URL(str(URL(origin)).rstrip("/") + rest, encoded=True)
