"""Relative Lempel-Ziv: sequence as phrases copied from earlier sequence (docs/format-links.md).

The *dictionary* is all residues so far, numbered in order, and cut into *targets*. The *literals*
are those that were new. `phrase_table` lists each target's phrases, and `extraction` reads a range
through them. `search` factorizes a `query`, by way of `anchors`, `seeds`, `alignment` and `parse`.
`token_writer` and `token_reader` turn phrases into tokens and back.
"""
