"""Lets Biopython take .dnz paths. It has no plug-in interface, so three seams are used.

- `handles`: a global named `open` in each module that opens paths.
- `entry_points`: the public functions, which learn to do without a format.
- `indexing`: the table of classes behind `SeqIO.index` and `index_db`.
"""
