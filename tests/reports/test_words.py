import math

import pytest

from pipefit.reports import words


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((1234.5, 987.6, 1502.3), "1,230 (990 to 1,500)"),
        ((0.01934, -0.0041, 0.0342), "0.019 (−0.004 to 0.034)"),
        ((0.05, 0.0, math.inf), "0.050 (0 to no limit)"),
        ((0.004, 0.0002, 3.0), "0.004 (0.0002 to 3.0)"),
        ((68679.2, 68679.2, 68679.2), "68,700"),
    ],
)
def test_digits_follow_the_uncertainty(values, text):
    assert words.ranged(*values) == text


def test_nothing_uncertain_is_called_certain():
    assert [words.chance(p) for p in (0.0001, 0.004, 0.5, 0.999)] == [
        "under 0.1%",
        "0.4%",
        "50%",
        "over 99%",
    ]


def test_counts_stay_whole():
    assert words.number(8067.0, 9) == "8,067"
    assert words.ranged(3.2, 1, 6, whole=True) == "3 (1 to 6)"
