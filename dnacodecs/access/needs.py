"""Keeps an output from replacing the reference of the archive that it is made from."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

from dnacodecs.access.contents import whole_members
from dnacodecs.access.searching import ReferenceSearch
from dnacodecs.access.store import Store
from dnacodecs.container.links import ReferenceId
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import naming
from dnacodecs.files.inputs import open_source
from dnacodecs.files.remarks import listening


def references_of(store: Store) -> set[ReferenceId]:
    scopes = (window.links.scope for window in store.windows if window.links)
    return {scope.reference for scope in scopes if scope.reference}


def spare_reference(
    archive: str, output: str, given: naming.Place | None, storage_options: Mapping[str, Any] | None
) -> None:
    """Raise if `output` is the reference of `archive`, which may also be any other input."""
    holder = naming.split_inside(archive)[0]
    can_be_reread = naming.is_url(holder) or naming.regular_status(holder)
    if not can_be_reread or naming.regular_status(output) is None:
        return
    try:
        with (
            listening(lambda *said: None),
            contextlib.closing(open_source(holder, storage_options)) as source,
        ):
            needed = references_of(Store(source, 1, 0, None, whole_members(source)[0]))
    except DnzError:  # Whoever reads it will say what is wrong.
        return
    search = ReferenceSearch(holder, given, storage_options)
    if any(search.found_among(wanted, [output]) for wanted in needed):
        raise OptionError("the output is the same file as the reference")
