"""`dnz run`: a command gets plain files in place of the archives among its arguments.

An input is in a FUSE `view`. An output, and an input where there is no view, is in a
`link_folder`, as one of the `copies` or `pipes`. The command reaches each by `stable_paths`.
"""
