"""Even times from the times that were written: gaps are kept, and jitter and rounding are undone."""

from typing import NamedTuple

import numpy as np

from femphase.runtime.errors import InputError
from femphase.runtime.limits import RECORDING_SAMPLES

_EXACT = 1e-3  # of a step: below this, no repair is worth a remark
_NEGLIGIBLE = 0.25  # of a step: interpolation would blur a spike more than such a shift moves it
_RARE = 0.01  # the share of repeated times that may be accidents
_FEW_GAPS = 0.05  # the share of steps that can be gaps without being whole numbers of steps


class Spacing(NamedTuple):
    step: float
    positions: np.ndarray | None  # of the rows, in steps from the first; None for 0, 1, 2, ...
    gaps: np.ndarray | None = None  # if it needs resampling: the steps that are not to be bridged
    repair: str | None = None


def find_spacing(times: np.ndarray) -> Spacing:
    """Of times that never fall."""
    steps, mean = np.diff(times), float(times[-1] - times[0]) / (len(times) - 1)
    if not 0 < mean < np.inf:
        raise InputError(f"The time does not rise from {times[0]:.10g}. Save the times with more digits.")
    if np.ptp(steps) < _EXACT * mean:
        return Spacing(mean, None)
    tick = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    is_coarse = np.mean(steps == 0) > _RARE
    is_rounded = is_coarse or _is_rounded(steps, tick)
    if is_coarse:
        # A computer's clock may skip a tick while a few samples wait.
        longest = tick + max(tick / 2, 4 * float(steps[steps < 1.5 * tick].mean()))
    elif is_rounded:
        longest = 2.5 * tick
    else:
        # Jitter makes steps as much too long as too short.
        longest = tick + max(tick / 2, 1.5 * (tick - float(np.quantile(steps, 0.001))))
    gaps = steps > longest
    if is_coarse:
        times = _spread(times, gaps)
    if gaps.mean() > _FEW_GAPS and np.abs((steps[gaps] / tick + 0.5) % 1 - 0.5).mean() > 0.2:
        gaps = steps > max(longest, 3 * float(np.quantile(steps, 0.9)))
    elif spacing := _on_even_times(times, gaps, tick if is_rounded else 0.0):
        return spacing
    step = float(np.diff(times)[~gaps].mean())
    repair = f"The times are uneven, with steps from {steps.min():.3g} to {steps[~gaps].max():.3g}"
    return Spacing(step, (times - times[0]) / step, gaps, f"{repair}, so the signals were resampled.")


def _is_rounded(steps: np.ndarray, tick: float) -> bool:
    """Steps of 0.0125 written to two decimals seem to skip a sample, but like clockwork."""
    doubles = np.flatnonzero(np.abs(steps / tick - 2) < _EXACT)
    if len(doubles) < 10 or abs((np.log10(tick) + 0.5) % 1 - 0.5) > _EXACT:
        return False
    apart = np.diff(doubles)
    return bool(np.mean(np.abs(apart - np.median(apart)) <= 1) > 0.95 and apart.max() > 1)


def _on_even_times(times: np.ndarray, gaps: np.ndarray, rounding: float) -> Spacing | None:
    """The rows taken as evenly spaced between the gaps, if their times allow it."""
    times, rows = times - times[0], np.arange(len(times), dtype=float)
    firsts = np.append(0, np.flatnonzero(gaps) + 1)
    step, misses, offsets = _parallel_lines(rows, times, firsts)
    worst, spread = float(np.abs(misses).max()), float(misses.std())
    # Jitter is unrelated from row to row, but a rate that changes misses the line smoothly.
    is_jitter = worst < step and np.diff(misses).std() > spread
    if not step > 0 or not (is_jitter or worst < max(_NEGLIGIBLE * step, rounding)):
        return None
    del misses
    if len(firsts) > 1:
        skipped = np.cumsum(np.append(0, np.maximum(0, np.rint(np.diff(offsets) / step))))
        rows += np.repeat(skipped, np.diff(firsts, append=len(rows)))
        # One line through all gives a better step, if the clock ran on through the gaps.
        overall, misses, _ = _parallel_lines(rows, times, firsts[:1])
        step = overall if misses.std() <= 2 * spread else step
    repair = f"The times are jittered or rounded, by up to {rounding or worst:.2g}, and were made even."
    is_repaired = rounding or worst > _EXACT * step
    return Spacing(step, rows if len(firsts) > 1 else None, None, repair if is_repaired else None)


def _parallel_lines(x: np.ndarray, y: np.ndarray, firsts: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Least squares with one slope, and an offset for each stretch: the slope, misses and offsets."""
    lengths = np.diff(firsts, append=len(x))
    x_means, y_means = np.add.reduceat(x, firsts) / lengths, np.add.reduceat(y, firsts) / lengths
    x, y = x - np.repeat(x_means, lengths), y - np.repeat(y_means, lengths)
    slope = float((x * y).sum() / (x * x).sum())
    y -= slope * x
    return slope, y, y_means - slope * x_means


def _spread(times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Rows that share a time, spread out up to the next time."""
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    counts, spans = np.diff(firsts, append=len(times)), np.diff(times[firsts], append=np.inf)
    is_open = np.append(gaps[firsts[1:] - 1], True)
    steps = spans / counts
    steps[is_open] = np.minimum(steps[is_open], spans[~is_open].sum() / counts[~is_open].sum())
    return times + (np.arange(len(times)) - np.repeat(firsts, counts)) * np.repeat(steps, counts)


def at_step(spacing: Spacing, step: float, count: int) -> Spacing:
    """For a trial of `count` rows among others: resampled, if it would drift by a sample from theirs."""
    positions = np.arange(count) if spacing.positions is None else spacing.positions
    if spacing.gaps is None and abs(spacing.step - step) * positions[-1] < step:
        return spacing
    if spacing.gaps is not None:
        return spacing._replace(step=step, positions=positions * spacing.step / step)
    repair = "The trials have different steps, so they were resampled at one."
    return Spacing(step, positions * spacing.step / step, np.diff(positions) > 1, repair)


def evenly(values: np.ndarray, spacing: Spacing, room: int = RECORDING_SAMPLES) -> np.ndarray:
    """The values at each step, with NaN in the gaps. There is `room` for so many rows."""
    positions = spacing.positions
    if positions is None:
        return values
    if not positions[-1] < room:
        raise InputError(
            f"The time jumps by {np.diff(positions).max() * spacing.step:.3g}. With its gaps it has more "
            f"than the limit of {RECORDING_SAMPLES:,} samples. Correct the time there, or take one part."
        )
    if spacing.gaps is None:
        even = np.full((int(positions[-1]) + 1, values.shape[1]), np.nan)
        even[positions.astype(int)] = values
        return even
    grid = np.arange(round(positions[-1]) + 1.0)
    even = np.column_stack([np.interp(grid, positions, column) for column in values.T])
    before = np.clip(np.searchsorted(positions, grid, "right") - 1, 0, len(positions) - 2)
    even[spacing.gaps[before] & (grid > positions[before])] = np.nan
    return even
