"""No result depends on the unit or the offset of a signal, or on the unit of time."""

import numpy as np
import pytest

import femphase as fp

CHANGES = [(1e160, 0, 1e-160), (1e-160, 0, 1e160), (3e290, -3e300, 7)]


@pytest.fixture(scope="module")
def states():
    rng = np.random.default_rng(0)
    angles = np.cumsum(2 * np.pi / 31 + 0.04 * rng.standard_normal(1500))
    return np.column_stack([np.cos(angles), np.sin(angles)]) + 0.02 * rng.standard_normal((1500, 2))


@pytest.fixture(scope="module", params=[1, 2])
def plain(request, states):
    series = states[:, : request.param]
    return series, fp.estimate(series, 1)


@pytest.mark.parametrize("scale, offset, dt", CHANGES)
def test_a_recording(plain, scale, offset, dt):
    series, expected = plain
    moved = scale * series + offset
    found = fp.load(fp.estimate(moved, dt).save("moved.femphase"))
    assert found.period / dt == pytest.approx(31, rel=0.02)
    assert (found.period / dt, found.cv) == pytest.approx((expected.period, expected.cv), rel=1e-3)
    for phases in (found.phases, found.unwrapped_phase(moved)):
        np.testing.assert_allclose(np.cos(phases), np.cos(expected.phases), atol=0.02)
    assert found.direction == 1
    if series.shape[1] == 2:
        np.testing.assert_allclose(
            scale * found.phase_response([0, 2]), expected.phase_response([0, 2]), atol=0.02
        )


def test_a_state_that_spikes(states):
    spiky = np.column_stack([np.sinh(3 * states[:, 0] + 1) + 3 * np.exp(8 * states[:, 0] - 5), states[:, 1]])
    expected = fp.estimate(spiky, 1).phase_gradient(*spiky[:31].T)
    for scale in (2.0**-530, 2.0**530):
        found = fp.estimate(scale * spiky, 1).phase_gradient(*scale * spiky[:31].T)
        np.testing.assert_allclose(scale * np.asarray(found), expected, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-160, 1e160])
def test_events(unit):
    intervals = np.random.default_rng(0).gamma(25, 0.04, 100)
    expected, found = (fp.estimate(events=size * np.cumsum(intervals)) for size in (1, unit))
    assert (found.period / unit, found.cv) == pytest.approx((intervals[1:].mean(), expected.cv), rel=1e-6)


def test_an_origin_is_in_the_signals_unit(states):
    signal = 1e160 * (states[:, 0] + 5)
    assert np.cos(fp.estimate(signal, 1, origin=[5e160]).phases) @ states[:, 1] < -0.45 * len(signal)
    with pytest.raises(fp.FemphaseError, match=r"runs from [34]\.?\d*e\+160"):
        fp.estimate(signal, 1, origin=[0.0])
