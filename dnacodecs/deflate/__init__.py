"""A gzip or BGZF file as its text and a recipe (docs/format-recipes.md)."""

from dnacodecs.deflate.streams import Segment, rebuild, split

__all__ = ["Segment", "rebuild", "split"]
