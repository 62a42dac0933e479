import pytest

from gateway.kafka.group import share


@pytest.mark.parametrize(
    ("shards", "held", "shares"),
    [
        (3, {"a": []}, {"a": [0, 1, 2]}),
        (3, {"a": [], "b": [0, 1, 2]}, {"a": [2], "b": [0, 1]}),
        (1, {"a": [], "b": [0]}, {"a": [], "b": [0]}),
        (4, {"a": [3], "b": [1]}, {"a": [3, 0], "b": [1, 2]}),
        (2, {"a": [0], "woken": [0, 5]}, {"a": [1], "woken": [0]}),
    ],
)
def test_shards_are_spread_evenly_and_move_only_if_they_must(shards, held, shares):
    assert share(shards, held) == shares
