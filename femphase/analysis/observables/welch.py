"""Spectra and autocorrelations of sampled series by Welch's method, with errors from their own scatter."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

_GROUPS, _STANDARD_ERRORS = 16, 2.5
# The periodogram is smoothed over each of these counts of frequencies, and the best is taken at each place.
_WIDTHS = (1, 3, 9, 27, 81, 243)


class Welch:
    """Each series is an array (channels, times). The segments have so many samples, and overlap by half."""

    def __init__(self, series: Sequence[np.ndarray], dt: float, length: int) -> None:
        self.dt, self._length, self._covariances = dt, length, dict[int, np.ndarray]()
        self._segments = [
            one[:, start : start + length]
            for one in series
            for start in range(0, one.shape[1] - length + 1, length // 2)
        ]
        self._parts = np.array_split(np.arange(len(self._segments)), min(_GROUPS, len(self._segments) // 2))
        self._means = np.array(
            [np.mean([self._segments[k].mean(axis=1) for k in part], axis=0) for part in self._parts]
        )

    def _groups(self, channel: int) -> Iterator[np.ndarray]:
        for part in self._parts:
            yield np.array([self._segments[k][channel] for k in part]) - self._means[:, channel].mean()

    def mean(self, channel: int) -> tuple[np.ndarray, np.ndarray]:
        """Each result comes with its absolute errors."""
        return _with_error(self._means[:, channel])

    def spectrum(
        self, frequencies: np.ndarray, channel: int, by: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Two-sided; or, `by` another channel, the transfer function from that one."""
        window = np.sin(np.pi * np.arange(self._length) / self._length) ** 2
        window *= np.sqrt(self.dt / (window @ window))
        powers, norms = [], []
        for own, other in zip(self._groups(channel), self._groups(channel if by is None else by)):
            first = fft.rfft(own * window)
            second = first if by is None else fft.rfft(other * window)
            powers.append((first * second.conj()).mean(axis=0))
            norms.append((np.abs(second) ** 2).mean(axis=0))
        places = frequencies * self._length * self.dt / (2 * np.pi)
        levels = [
            _with_error(
                _smoothed(np.array(powers), places, width)
                / (1 if by is None else _smoothed(np.array(norms), places, width).real)
            )
            for width in _WIDTHS
            if width <= 3 or 8 * width < self._length
        ]
        values, scatters = map(np.array, zip(*levels))
        # A level's bias is a share of its distance to the next, but more than that where a peak is blunted.
        distances = np.abs(np.diff(values, axis=0))
        shares = np.append(1.0, np.full(len(values) - 2, 0.2))[:, None] + 3 * distances / np.abs(values[:-1])
        errors = scatters[:-1] + shares * distances
        # It must also agree with all sharper ones.
        for level in range(1, len(errors)):
            excess = (np.abs(values[:level] - values[level]) - errors[:level]).max(axis=0)
            errors[level] = np.maximum(errors[level], excess)
        best = errors.argmin(axis=0), np.arange(len(places))
        return values[best], errors[best]

    def autocorrelation(
        self, lags: np.ndarray, channel: int, without_first: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Beyond half a segment it is taken as 0. `without_first` is taken off at the lag 0."""
        from scipy.interpolate import PchipInterpolator

        half = self._length // 2
        if channel not in self._covariances:
            powers = [
                (np.abs(fft.rfft(one, 2 * self._length)) ** 2).mean(axis=0) for one in self._groups(channel)
            ]
            self._covariances[channel] = fft.irfft(powers)[:, :half] / (self._length - np.arange(half))
        values, errors = _with_error(self._covariances[channel])
        values[0] -= without_first
        places, grid = lags / self.dt, np.arange(half)
        found = PchipInterpolator(np.append(-1, grid), np.append(values[1], values))(
            places.clip(max=half - 1)
        )
        errors = np.interp(places, grid, errors, right=np.abs(values[3 * half // 4 :]).max())
        return found * (places < half), errors + np.abs(found - np.interp(places, grid, values)) / 2


def _with_error(groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return groups.mean(axis=0), _STANDARD_ERRORS * groups.std(axis=0, ddof=1) / np.sqrt(len(groups))


def _smoothed(rows: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """Each row's mean over so many bins round these places. The negative frequencies are its conjugates."""
    lower, share = np.divmod(places, 1)
    bins = lower.astype(int)[:, None] + np.arange(-(width // 2), width // 2 + 2)
    last = rows.shape[1] - 1
    values = rows[:, last - np.abs(last - np.abs(bins))]
    values = np.where((bins < 0) | (bins > last), values.conj(), values)
    return (values[..., :-1].sum(axis=2) + share * (values[..., -1] - values[..., 0])) / width
