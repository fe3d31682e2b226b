from dnacodecs.decode.cache import Cache


def test_scattered_qualities_leave_what_is_used_between_them():
    cache = Cache(100)
    for block in range(5):
        cache.put(("records", block), block, 10)
    for part in range(20):
        cache.put(("qualities", part), part, 20)
    assert cache.size <= 100 and cache.get(("qualities", 19)) == 19
    assert cache.get(("records", 3)) == 3
