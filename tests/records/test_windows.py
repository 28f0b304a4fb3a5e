import numpy as np
import pytest

from commtopo.core.errors import InputError
from commtopo.records.quality import is_persistently_exciting, minimum_samples
from commtopo.records.record import Record
from commtopo.records.windows import cut_windows
from support import layout_of

ONE_AGENT = layout_of([(1, 1)])


def ramp(samples):
    return np.column_stack([np.arange(samples), 100.0 + np.arange(samples)])


def test_the_future_starts_right_after_the_past():
    windows = cut_windows(Record(ONE_AGENT, (ramp(6),)), past=2, horizon=3, raw=True)
    known = [[0, 1, 2, 3, 4, 100, 101], [1, 2, 3, 4, 5, 101, 102]]
    assert windows.matrix(windows.frame.regressors).tolist() == known
    assert windows.matrix(windows.frame.targets).tolist() == [[102, 103, 104], [103, 104, 105]]


def test_no_window_spans_two_experiments_or_a_missing_value():
    second = ramp(8)
    second[3, 1] = np.nan
    windows = cut_windows(Record(ONE_AGENT, (ramp(4), ramp(2), second)), 1, 2, raw=True)
    assert windows.starts.tolist() == [0, 1, 6, 10, 11]


def test_averaging_takes_the_mean_of_true_repeats():
    mean = Record(ONE_AGENT, (ramp(5), ramp(5) + np.array([0, 2]))).averaged()
    np.testing.assert_array_equal(mean.experiments, [ramp(5) + np.array([0, 1])])


@pytest.mark.parametrize(
    ("second", "message"), [(ramp(5)[::-1], r"'u_a0\.0' differs"), (ramp(4), "equally long")]
)
def test_averaging_refuses_other_experiments(second, message):
    with pytest.raises(InputError, match=message):
        Record(ONE_AGENT, (ramp(5), second)).averaged()


def test_a_sinusoid_is_persistently_exciting_of_order_two_only():
    wave = np.sin(0.7 * np.arange(100))[:, None]
    assert is_persistently_exciting(wave, 2)
    assert not is_persistently_exciting(wave, 3)


def test_t_min_is_the_shortest_exciting_record():
    shortest = minimum_samples(inputs=4, past=3, horizon=5, order=8)
    noise = np.random.default_rng(0).normal(size=(shortest, 4)) * [1, 1e-9, 1e9, 1]
    assert shortest == 79
    assert is_persistently_exciting(noise, 16)
    assert not is_persistently_exciting(noise[:-1], 16)
