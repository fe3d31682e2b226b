"""A file system in which archives are plain files, for `dnz mount` and `dnz run`.

`tree` says what is at each path, `files` reads what is made from archives, `operations` is what
FUSE calls, and `server` mounts it, in this process or in one of its own.
"""
