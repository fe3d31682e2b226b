"""Bytes on disk: chunks and their checksums, the index, and the window chunk's table of blocks."""
