"""GenBank, EMBL and GFF3: residues, and notes that hold all the rest (docs/format-annotated.md).

`lines` knows where records and sequences start, `parser` writes the notes, and `join` reads them.
"""
