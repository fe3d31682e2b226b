"""Text to streams and back: bases, names, layout, case, other symbols and qualities.

`cutting` cuts text into blocks, `splitting` turns a block into streams, and `joining` is the way
back. The other modules each know one syntax or one stream.
"""
