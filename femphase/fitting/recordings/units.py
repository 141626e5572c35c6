"""The methods see each column centred and scaled, so that no result depends on its unit or its offset."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from femphase.fem.conditional import PhaseMeans
from femphase.fitting.paths.cloud import CloudPhase
from femphase.fitting.recordings.reconstruction import PolarPhase

if TYPE_CHECKING:
    from femphase.fitting.recordings.fit import RecordedFit

_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class Units:
    """A value is its column's center, plus its scale times the standard value."""

    centers: np.ndarray
    scales: np.ndarray  # powers of 2, which divide without rounding

    @classmethod
    def of(cls, values: np.ndarray) -> Units:
        """From medians, which wild values do not move. No column may be constant."""
        centers, scales = [], []
        for column in values.T:
            known = column[np.isfinite(column)]
            centers.append(center := _middle(known))
            scales.append(_middle(np.abs(known[known != center] / 2 - center / 2)))
        return cls(np.array(centers), np.ldexp(0.5, np.frexp(scales)[1]))

    def standard(self, values: np.ndarray) -> np.ndarray:
        standard = values / self.scales
        standard -= self.centers / self.scales
        return standard

    def own(self, standard: np.ndarray, column: int | slice = slice(None)) -> np.ndarray:
        return self.centers[column] + self.scales[column] * standard

    def restored(self, fit: RecordedFit, column: int) -> RecordedFit:
        """The fit to standard values, for the recording's own. One signal's fit is to this column."""
        phase, reader, series = fit.state_phase, fit.signal_phase, fit.means.series.copy()
        if isinstance(phase, CloudPhase):
            series[1:-1] /= self.scales[:, None]
            return replace(fit, state_phase=self._cloud(phase), means=PhaseMeans(series))
        scale = float(self.scales[column])
        series[1:-1] /= scale
        if reader is not None:
            level = reader.levelling
            mean = float(self.centers[column] + scale * level.mean)
            reader = replace(reader, levelling=replace(level, mean=mean, deviation=scale * level.deviation))
        return replace(
            fit, state_phase=PolarPhase(scale * phase.states), means=PhaseMeans(series), signal_phase=reader
        )

    def _cloud(self, cloud: CloudPhase) -> CloudPhase:
        basis = cloud.phase.basis
        features = basis.tube.features
        # A variable with a knee has lost its unit before it is whitened.
        middles, widths = features.knees
        has_knee = widths > 0
        features = replace(
            features,
            knees=has_knee * np.array([self.own(middles), self.scales * widths]),
            mean=np.where(has_knee, features.mean, self.own(features.mean)),
            whitening=features.whitening / np.where(has_knee, 1, self.scales)[:, None],
        )
        phase = replace(cloud.phase, basis=replace(basis, tube=replace(basis.tube, features=features)))
        return replace(cloud, phase=phase, states=self.own(cloud.states))


def _middle(values: np.ndarray) -> float:
    return float(np.quantile(values[:: len(values) // _SAMPLES + 1], 0.5, method="lower"))
