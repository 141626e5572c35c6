"""`estimate` on one signal: its phase against Hilbert's, how often its errors cover, and false rhythms."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.signal import hilbert, lfilter

import femphase as fp
from benchmarks.common import print_table
from benchmarks.recordings import SHEARED, rms_difference

_GALLERY = Path(__file__).parent / "gallery_models"
_CYCLES, _SAMPLES, _TRIALS = 300, 80.3, 3
# The method's constants were set on these models.
TUNED = (
    "stuart-landau",
    "sheared",
    "van-der-pol-1",
    "fitzhugh-nagumo",
    "morris-lecar",
    "hodgkin-huxley",
    "brusselator",
    "van-der-pol-20",
    "coherence-resonance",
    "van-der-pol-5",
    "rayleigh-duffing",
    "predator-prey",
)
HELD_OUT = (
    "wilson-cowan",
    "hair-bundle",
    "selkov",
    "morris-lecar-hopf",
    "hindmarsh-rose-2",
    "sodium-potassium",
    "reduced-hodgkin-huxley",
)


def problem(name: str) -> fp.Problem:
    if name == "sheared":
        return fp.Problem(SHEARED, fp.Annulus(fp.Circle(1.6), fp.Circle(0.3)))
    path = _GALLERY / f"{name}.toml"
    return fp.read_problem(path) if path.exists() else fp.example(name)


def recorded(name: str, trials: int, seed: int) -> tuple[fp.Solution, np.ndarray, float]:
    """The solution, states (trials, times, variables) that have settled, and their time step."""
    given = problem(name)
    solution = given.solve(tol=1e-3)
    start = (
        solution.samples[0] if solution.mesh is None else np.median(solution.isochrons(1)[0].points, axis=0)
    )
    start = start if solution.cycle is None else solution.cycle.states([0.0])[0]
    dt, duration = solution.period / _SAMPLES, (_CYCLES + 5) * solution.period
    paths = fp.simulate(given.model, given.domain, start, duration, dt=dt, paths=trials, seed=seed)
    return solution, paths.points[:, round(5 * _SAMPLES) :], dt


def distances(signal: np.ndarray, dt: float, truth: np.ndarray) -> tuple[float, float, float]:
    """In cycles: that of the estimate, that of Hilbert's phase or its uniform version, and the stated one."""
    found, inner = fp.estimate(signal, dt), slice(round(4 * _SAMPLES), -round(4 * _SAMPLES))
    angles = np.angle(hilbert(signal - signal.mean()))
    uniform = 2 * np.pi * angles.argsort().argsort() / len(angles)
    own, *others = (
        rms_difference(np.asarray(phases)[inner], truth[inner]) / (2 * np.pi)
        for phases in (found.phases, angles, uniform)
    )
    return own, min(others), found.error.phase


def _phases(names: tuple[str, ...], stated_shares: list[float]) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for name in names:
        solution, trials, dt = recorded(name, _TRIALS, seed=0)
        row: list[object] = [name]
        for noise in (0, 0.05, 0.1):
            signals = trials[..., 0] + noise * trials[..., 0].std() * rng.standard_normal(trials.shape[:2])
            own, best, stated = np.transpose(
                [distances(signal, dt, solution.phase(*states.T)) for signal, states in zip(signals, trials)]
            )
            stated_shares += list(stated / own)
            row.append(f"{own.mean():.4f}, {np.mean(own / best):.2f}, {np.mean(stated / own):.2f}")
        yield row


def with_intervals(intervals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A noisy cosine with these intervals, at 25 samples in a unit of time."""
    turns = np.interp(
        np.arange(0, intervals.sum(), 0.04), np.cumsum([0, *intervals]), np.arange(len(intervals) + 1)
    )
    return np.cos(2 * np.pi * turns) + 0.05 * rng.standard_normal(len(turns))


def _coverage(trials: int = 100, count: int = 400, cv: float = 0.05) -> Iterator[list[object]]:
    rng = np.random.default_rng(0)
    for memory, share in ((0.0, 1.0), (0.5, 1.0), (0.8, 1.0), (-0.4, 1.0), (0.8, 0.2)):
        variance, covered = cv**2 * (share * (1 + memory) / (1 - memory) + 1 - share), []
        for _ in range(trials):
            slow, white = rng.standard_normal((2, count + 50))
            slow = lfilter([np.sqrt(1 - memory**2)], [1, -memory], slow)
            found = fp.estimate(
                with_intervals(1 + cv * (share**0.5 * slow + (1 - share) ** 0.5 * white)[50:], rng), 0.04
            )
            misses = abs(found.period - 1), abs(variance / found.period_variance - 1)
            covered.append([misses[0] <= found.error.period, misses[1] <= found.error.phase_diffusion])
        yield [memory, share, *(f"{share:.0%}" for share in np.mean(covered, axis=0))]


def coloured_noise(exponent: float, length: int, rng: np.random.Generator) -> np.ndarray:
    """Its spectrum falls with this power of the frequency."""
    spectrum = np.fft.rfft(rng.standard_normal(2 * length))
    return np.fft.irfft(spectrum * np.arange(1, len(spectrum) + 1) ** (-exponent / 2))[:length]


def event_train(count: int, cv: float, rng: np.random.Generator) -> np.ndarray:
    """Events of a random shape and spacing, with gamma intervals. A CV of 1 makes a Poisson process."""
    spacing, width = rng.uniform(60, 300), rng.uniform(1, 4)
    times = np.cumsum(rng.gamma(cv**-2, spacing * cv**2, count))
    impulses, lags = np.bincount(times.astype(int), minlength=int(times[-1] + spacing)), np.arange(40) / width
    shapes = np.exp(-lags), np.exp(-0.5 * (lags - 4) ** 2), lags * np.exp(1 - lags)
    return lfilter(shapes[rng.integers(3)], 1, impulses) + 0.01 * rng.standard_normal(len(impulses))


def has_rhythm(signal: np.ndarray, period: float | None = None) -> bool:
    try:
        return bool(fp.estimate(signal, 1, period=period))
    except fp.FemphaseError:
        return False


def rhythms_among_trains(count: int, cv: float) -> int:
    rng = np.random.default_rng([count, round(10 * cv)])
    return sum(has_rhythm(event_train(count, cv, rng)) for _ in range(100))


def main() -> None:
    warnings.simplefilter("ignore", fp.FemphaseWarning)
    for names in (TUNED, HELD_OUT):
        shares: list[float] = []
        print_table(["model", "no measurement noise", "5%", "10%"], _phases(names, shares))
        print(
            f"The stated error is 0.8 to 3 times the true one in {sum(0.8 <= s <= 3 for s in shares)} of "
            f"{len(shares)}."
        )
    print_table(["correlation", "its share of the variance", "period covered", "CV covered"], _coverage())
    rng = np.random.default_rng(0)
    rows = (
        [name, sum(has_rhythm(coloured_noise(exponent, int(n), rng)) for n in np.geomspace(300, 30_000, 300))]
        for name, exponent in (("white", 0), ("pink", 1), ("red", 2))
    )
    print_table(["noise", "false rhythms in 300"], rows)
    counts = (30, 100, 300, 1000)
    rows = ([cv, *(rhythms_among_trains(count, cv) for count in counts)] for cv in (1.0, 0.7, 0.5))
    print_table(["CV of the intervals", *(f"{count} events" for count in counts)], rows)


if __name__ == "__main__":
    main()
