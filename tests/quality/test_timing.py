import numpy as np
import pytest

from tiltcore.quality.timing import time_samples


def intervals(stamps_s, mark="end"):
    timing = time_samples(np.rint(np.array(stamps_s) * 1000).astype(np.int64), mark)
    return list(zip(timing.start_s.tolist(), timing.seconds.tolist(), strict=True))


@pytest.mark.parametrize(("mark", "first"), [("start", 600), ("middle", 300), ("end", 0)])
def test_what_a_stamp_marks(mark, first):
    assert intervals([600, 1200, 1800], mark) == [(first, 600), (first + 600, 600), (first + 1200, 600)]


def test_jitter_makes_no_duplicate_and_no_gap():
    assert intervals([3600, 3659, 3720]) == [(3540, 60), (3600, 60), (3660, 60)]


@pytest.mark.parametrize("past_s", [0, 14, 30])
def test_jitter_at_any_second_of_the_minute(past_s):
    stamps = 6000 + past_s + 60 * np.arange(300) + np.random.default_rng(3).uniform(-2, 2, 300)
    starts, lengths = np.array(intervals(stamps)).T
    assert set(np.diff(starts)) == set(lengths) == {60}


def test_missing_rows_do_not_stretch_their_neighbours():
    minutes = [*range(1, 20), 22, 24, 26, 50, *range(200, 220)]
    assert intervals([60 * minute for minute in minutes]) == [(60 * minute - 60, 60) for minute in minutes]


def test_the_step_may_change():
    fine, coarse = range(60, 3601, 60), range(4200, 12001, 600)
    finer_again = range(12060, 13000, 60)
    expected = [
        (end - step, step) for ends, step in ((fine, 60), (coarse, 600), (finer_again, 60)) for end in ends
    ]
    assert intervals([*fine, *coarse, *finer_again]) == expected


def test_a_step_of_ninety_seconds_is_kept():
    assert intervals(range(90, 900, 90)) == [(start, 90) for start in range(0, 810, 90)]


def test_short_samples_share_their_minute():
    assert intervals(range(10, 130, 10)) == [(0, 60)] * 6 + [(60, 60)] * 6
