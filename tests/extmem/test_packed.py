import random

import pytest

from iocheck.extmem import packed
from iocheck.extmem.packed import PackedIntegers


@pytest.mark.parametrize("seed", range(12))
def test_packed_integers_behave_as_a_list(seed, monkeypatch):
    monkeypatch.setattr(packed, "BLOCK_LENGTH", 8)
    rng, own, plain = random.Random(seed), PackedIntegers(), [0]
    own.extend(plain)
    for _ in range(150):
        place, end = sorted(rng.choices(range(len(plain)), k=2))
        if rng.random() < 0.1:
            own.truncate(end + 1)
            del plain[end + 1 :]
        elif rng.random() < 0.2:
            own[end] = plain[end] = rng.randrange(1 << 40)
        else:
            own.extend(more := rng.choices(range(100), k=rng.randrange(12)))
            plain += more
        assert (list(own), own[place], own[-1], own[place:end]) == (
            plain,
            plain[place],
            plain[-1],
            plain[place:end],
        )
        assert (own.total(place, end), list(own.head(end))) == (sum(plain[place:end]), plain[:end])
        assert own.first_at_least(plain[end]) == next(
            n for n, value in enumerate(plain) if value >= plain[end]
        )
    assert PackedIntegers.from_json(own.to_json()) == plain
