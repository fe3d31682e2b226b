"""Sequence kept as pieces of earlier sequence (docs/format-links.md).

The *space* is all residues so far, numbered in order, and cut into *units*. The *pool* holds only
those that were new. `table` lists each unit's pieces, and `walking` reads any range through them.
`finding` makes the pieces, by way of `anchors`, `seeds`, `aligning`, `choosing` and `committing`.
`writing` and `reading` turn them into tokens and back.
"""
