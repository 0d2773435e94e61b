import numpy as np
import pytest
from scipy.stats import linregress
from sklearn.metrics import confusion_matrix, precision_score, recall_score

from congestus.validation import scores


def test_scores_equal_scipys():
    rng = np.random.default_rng(0)
    theirs = rng.normal(9000, 30, 500).astype("f4")
    ours = (0.8 * theirs + rng.normal(0, 20, 500)).astype("f4")
    values, _ = scores.continuous(ours, theirs, np.arange(500) // 10)
    line, error = linregress(theirs.astype(float), ours.astype(float)), ours - theirs.astype(float)
    expected = error.mean(), np.sqrt(np.mean(error**2)), line.rvalue, line.slope, line.intercept
    np.testing.assert_allclose(values, expected, rtol=1e-6)


@pytest.mark.parametrize(("theirs", "known"), [([], 0), ([1.0], 2), ([1.0, 2], 2), ([0.1] * 9, 2)])
def test_too_little_data_gives_no_line(theirs, known):
    theirs = np.array(theirs)
    values, interval = scores.continuous(theirs + 1, theirs, np.zeros(theirs.size, int))
    assert np.isfinite(values).tolist() == [True] * known + [False] * (5 - known)
    assert np.isnan(interval).all()


def test_intervals_hold_the_truth_when_neighbours_share_their_errors():
    """Treating these 2,000 pairs as independent would give intervals that hold it one time in 4."""
    rng, covered = np.random.default_rng(1), 0
    latitude, longitude = rng.uniform(0, 20, (2, 2000))
    blocks = scores.blocks_of(latitude, longitude, np.zeros(2000, "M8[s]"))
    for _ in range(200):
        error = rng.normal(size=(5, 5))[(latitude // 4).astype(int), (longitude // 4).astype(int)]
        theirs = rng.normal(size=2000)
        low, high = scores.continuous(theirs + 2 + error, theirs, blocks)[1][0]
        covered += low < 2 < high
    assert 170 <= covered <= 198


def test_rates_equal_scikit_learns():
    ours, theirs = np.random.default_rng(2).integers(0, 3, (2, 300))
    matrix = scores.confusion(ours, theirs, 3)
    np.testing.assert_equal(matrix, confusion_matrix(theirs, ours))
    recall = recall_score(theirs, ours, average=None)
    np.testing.assert_allclose(scores.hit_rates(matrix), [*recall, np.mean(ours == theirs)])
    precision = precision_score(theirs, ours, average=None)
    np.testing.assert_allclose(scores.false_alarm_ratios(matrix)[:3], 1 - precision)
