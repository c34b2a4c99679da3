import numpy as np
import pytest

from radpl.release.drift import Unfamiliar


@pytest.mark.parametrize("n_calibrated", [10, 50, 1000])
@pytest.mark.parametrize("n_new", [3, 40, 500])
def test_known_samples_seldom_pass_for_drift(n_calibrated, n_new):
    rng, alarms = np.random.RandomState(0), []
    for _ in range(300):
        level = np.quantile(np.append(0, rng.rand(n_calibrated)), 0.05 * (n_calibrated + 1) / n_calibrated)
        alarms.append(Unfamiliar(int(np.sum(rng.rand(n_new) < level)), n_new, n_calibrated).is_drift)
    assert np.mean(alarms) <= 0.02
    assert Unfamiliar(max(n_new // 2, 3), n_new, n_calibrated).is_drift
