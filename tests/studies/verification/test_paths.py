import numpy as np
import pytest
from reference import CASES, RING, TURN, rotating, solved

import femphase as fp


def within_errors(samples, expected, sigmas=3.5):
    return abs(samples.mean() - expected) < sigmas * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize("as_function", [False, True])
def test_moments_with_multiplicative_noise_at_a_long_step(as_function):
    """dx = -x dt + x (0.3 dV + 0.4 dW), and dy = 0.2 y dW.

    Euler's method would miss the mean by 14 standard errors.
    """
    noise = (
        (lambda x, y: [[0.3 * x, 0.4 * x], [0, 0.2 * y]])
        if as_function
        else {"x": ["0.3*x", "0.4*x"], "y": [0, "0.2*y"]}
    )
    paths = fp.simulate(
        fp.Model({"x": "-x", "y": "0"}, noise), fp.Circle(20), (1, 1), 1, dt=0.1, paths=20_000, seed=0
    )
    x, y = paths.points[:, -1].T
    assert paths.times.tolist() == pytest.approx(np.arange(11) / 10)
    assert (
        within_errors(x, np.exp(-1))
        and within_errors(x * x, np.exp(-1.75))
        and within_errors(x * y, np.exp(-0.92))
    )


def test_reflection_is_conormal():
    """Only that keeps the density uniform, with no current round the ring, under anisotropic noise."""
    model = fp.Model({"a": 0, "b": 0}, {"a": [1, 0.2], "b": [1, 0]})
    a, b = fp.simulate(model, fp.Cylinder((0, 1)), (0, 0.5), 4, dt=0.01, paths=4000, seed=0).points[:, -1].T
    assert within_errors(b, 0.5) and within_errors(b * b, 1 / 3)
    # a - b feels neither the shared source nor the pushes from the walls.
    assert within_errors((a - b + 0.5) ** 2, 0.04 * 4)


def test_paths_stay_inside_and_confirm_period_and_phase_diffusion():
    case, solution = CASES["star-stratonovich"], solved("star-stratonovich")
    paths = fp.simulate(solution.model, solution.domain, (1, 0), 25, dt=0.01, paths=1500, seed=0)
    phases = solution.unwrapped_phase(paths.points[:, ::10])
    assert np.isfinite(phases).all()
    gains = phases[:, -1] - phases[:, 50]
    assert within_errors(gains, 20 * TURN / float(case.period))
    assert within_errors((gains - gains.mean()) ** 2, 2 * 20 * float(case.phase_diffusion))


def test_a_seed_repeats():
    first, again, other = (
        fp.simulate(rotating("1", 0.1), RING, (1.5, 0), 1, paths=300, seed=s).points for s in (1, 1, 2)
    )
    assert (first == again).all() and (first[:, 1:] != other[:, 1:]).all() and (first[:, 0] == (1.5, 0)).all()
    assert len(np.unique(first[:, -1, 0])) == 300


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": (0, 0)}, "outside"),
        ({"duration": -1}, "positive"),
        ({"duration": 1e15}, "GB"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(fp.FemphaseError, match=message):
        fp.simulate(rotating("1", 0.1), RING, **{"start": (1, 0), "duration": 1} | changes)
