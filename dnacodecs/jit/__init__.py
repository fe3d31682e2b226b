"""The kernel language's compiler, cache and linker. A codec's author never opens it."""
