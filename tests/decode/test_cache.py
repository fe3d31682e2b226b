from dnacodecs.decode.cache import Cache


def test_scattered_qualities_leave_most_of_what_was_there():
    cache = Cache(600)
    for block in range(50):
        cache.put(("records", block), block, 10)
    for part in range(40):
        cache.put(("qualities", part), part, 20)
    assert cache.size <= 600 and cache.get(("qualities", 39)) == 39
    assert sum(cache.peek(("records", block)) is not None for block in range(50)) >= 40
