"""A command never runs a program that was kept for other settings."""

import pytest
from commands import finish, start, summary, two_roads

# With no tolls, every trip takes the same time whatever its class. So these two classes, of equal
# size, pay in the ratio of their values of time.
STUDY = """
[[classes]]
name = "low"
value_of_time = 1
[[classes]]
name = "high"
value_of_time = 3
[metrics.gini]
of = "mean_cost"
group_weights = {weights}
"""


def gini_of_two(weights, values):
    """Half the mean difference over the mean, worked by hand for two groups."""
    first, second = (weight / sum(weights) for weight in weights)
    return first * second * abs(values[0] - values[1]) / (first * values[0] + second * values[1])


def test_weights_with_the_same_digits_each_get_their_own_program(tmp_path):
    cache, programs_kept = tmp_path / "cache", []
    for run, weights in enumerate([[1, 12], [11, 2], [1, 12]]):
        study = two_roads(tmp_path / f"study{run}", STUDY.format(weights=weights))
        out = tmp_path / f"out{run}"
        ran = finish(start("gradient", study, "--of", "gini", "--out", out, JAXNET_CACHE=cache))
        assert ran.status == 0, ran.err
        assert summary(out)["metrics"]["gini"] == pytest.approx(gini_of_two(weights, [1, 3]))
        programs_kept.append(len(list(cache.glob("*/*-cache"))))
    assert programs_kept[0] < programs_kept[1] == programs_kept[2]
