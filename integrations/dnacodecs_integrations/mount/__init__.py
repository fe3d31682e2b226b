"""A file system in which archives are plain files, for `dnz mount` and `dnz run`.

`tree` says what is at each path of a store, and `view` puts trees under one top. `files` reads what
is made from archives, through `read_ahead`. `operations` is what FUSE calls, with `handles` and
`locks` for what is open, and `server` mounts it, in this process or in one of its own.
"""
