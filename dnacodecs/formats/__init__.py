"""Text to blocks of streams, and back.

`cutting` cuts text into blocks, `splitting` turns a block into streams, and `joining` is the way
back. The other modules each know one syntax or one stream.
"""
