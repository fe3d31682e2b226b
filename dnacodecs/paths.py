"""How dnacodecs reads a path or a URL, for programs and adapters that must agree with it."""

from dnacodecs.files.paths import (
    SUFFIX,
    holds_text,
    is_archive,
    is_pattern,
    is_url,
    is_web,
    join_inside,
    name_of_text,
    plain_path,
    shown,
    split_inside,
    without_query,
    without_secrets,
)

__all__ = [
    "SUFFIX",
    "holds_text",
    "is_archive",
    "is_pattern",
    "is_url",
    "is_web",
    "join_inside",
    "name_of_text",
    "plain_path",
    "shown",
    "split_inside",
    "without_query",
    "without_secrets",
]
