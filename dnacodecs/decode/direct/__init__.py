"""The short way to a region of a local archive, which threads take side by side.

`handles` keeps what kernels need to know of each window and block, `kernels` read, check, decode
and render, and `reader` calls them. What they decline is left to the `Store`.
"""
