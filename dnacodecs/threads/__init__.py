"""The pool of threads, the ordered queue, the spool, and the limits of the machine."""
