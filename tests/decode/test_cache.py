import io

import dnacodecs
from dnacodecs.decode.cache import Cache
from samples import dna


def test_scattered_qualities_leave_most_of_what_was_there():
    cache = Cache(600)
    for block in range(50):
        cache.put(("records", block), block, 10)
    for part in range(40):
        cache.put(("qualities", part), part, 20)
    assert cache.size <= 600 and cache.get(("qualities", 39)) == 39
    assert sum(cache.peek(("records", block)) is not None for block in range(50)) >= 40


def test_constant_qualities_take_no_room():
    text = b"".join(b"@r%d\n%b\n+\n%b\n" % (n, dna(1000, n), b"?" * 1000) for n in range(999))
    with dnacodecs.Archive(io.BytesIO(dnacodecs.compress(text))) as archive:
        archive.fetch(5)
        before = archive._store.cache.size
        assert archive.fetch_qualities(5, 3, 900) == "?" * 897
        assert archive._store.cache.size - before < 200_000
