"""The settings of aiohttp where its defaults, or fsspec's, do not suit ranged reads."""

from __future__ import annotations

import functools
import re
import urllib.request
from typing import Any
from urllib.parse import quote

_CONNECT_SECONDS = 30
_SILENCE_SECONDS = 60
_RESERVED = "%/:?#[]@!$&'()*+,;="


def session_options() -> dict[str, Any]:
    # Looking for a proxy costs each request two turns on a thread, so only if there is one.
    has_proxy = bool({"http", "https"} & set(urllib.request.getproxies()))
    return {
        "trust_env": has_proxy,
        "requote_redirect_url": False,
        "request_class": _request_class(),
    }


def request_options(web: Any, headers: dict[str, str]) -> dict[str, Any]:
    import aiohttp

    options = {"auto_decompress": False, **web.kwargs}  # Ranges count the bytes as stored.
    options["headers"] = {"Accept-Encoding": "identity", **options.get("headers", {}), **headers}
    if "timeout" not in web.client_kwargs:  # The default limits a whole download, however large.
        patience = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
        options.setdefault("timeout", patience)
    return options


def url_as_written(url: str) -> Any:
    """Only what may not be sent is escaped. yarl would undo %2F, and so break a signature."""
    from yarl import URL

    origin, rest = re.split(r"^([^/]*//[^/?#]*)", url, maxsplit=1)[1:]
    rest = quote(re.sub(r"%(?![0-9a-fA-F]{2})", "%25", rest), _RESERVED, errors="surrogateescape")
    return URL(str(URL(origin)).rstrip("/") + rest, encoded=True)


@functools.cache
def _request_class() -> type:
    import aiohttp

    class Request(aiohttp.ClientRequest):
        """Treats the target of a redirect as the first URL was treated."""

        def __init__(self, method: str, url: Any, **options: Any) -> None:
            super().__init__(method, url_as_written(str(url)), **options)

    return Request
