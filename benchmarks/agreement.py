"""Checking that a peer does the same job as fastmc."""

import numpy as np
from scipy import stats


def assert_agree(kind, ours, theirs):
    """Random results would differ by this much once in a million."""
    if kind == "numbers":
        np.testing.assert_allclose(np.ravel(theirs), np.ravel(ours), rtol=1e-9)
    elif kind == "estimates":
        (mean, error), (other, other_error) = (
            [np.ravel(part)[0] for part in result[:2]] for result in (ours, theirs)
        )
        assert abs(mean - other) < 6 * np.hypot(error, other_error)
    elif kind == "draws":
        assert np.shape(theirs) == np.shape(ours)
        step = max(len(ours) // 10**4, 1)
        samples = [np.asarray(x)[::step].reshape(-1, ours[0].size)[:, -1] for x in (ours, theirs)]
        assert stats.ks_2samp(*np.array(samples, float), method="asymp").pvalue > 1e-6
    elif kind == "tables":
        assert_agree(
            "draws",
            ours.sample(10**4, rng=0),
            theirs.rvs(10**4, random_state=1)
            if hasattr(theirs, "rvs")
            else theirs.sample(10**4, rng=1),
        )
    else:
        raise ValueError(f"results of kind {kind!r} cannot be compared")
