"""Text to blocks of streams, and back.

`cutter` cuts text into blocks, `split` turns a block into streams, and `join` is the way back.
The other modules each know one format or one stream.
"""
