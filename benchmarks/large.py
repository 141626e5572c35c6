"""Published models that are stiff, slow, bursting or large."""

from pathlib import Path

import femphase as fp

FOLDER = Path(__file__).parent / "large_models"
# By shooting with SciPy's LSODA at a tolerance of 1e-10; that of slow-speed is exact.
PERIODS_WITH_NO_NOISE = {
    "burster": 430.7756,
    "cell-cycle": 35.6011542,
    "channel-noise": 14.638325,
    "circadian-16": 23.8494987,
    "circadian-5": 23.6627843,
    "jansen-rit": 0.091424147,
    "mitosis": 25.1736549,
    "oregonator-3": 302.858044,
    "purkinje": 839.507067,
    "repressilator-6": 43.4466542,
    "slow-adaptation": 42.28077935,
    "slow-speed": 4.1887902047863905,
}
# With their noise: the mean period and its standard error, from long simulated paths. For the two clocks and the
# Oregonator it is another code's expansion, with a fifteenth of its shift; that of slow-speed is within 0.1%.
PERIODS = {
    "burster": (432.83, 0.18),
    "cell-cycle": (35.626, 0.017),
    "channel-noise": (14.647, 0.004),
    "circadian-16": (23.8505, 7e-5),
    "circadian-5": (23.6678, 3.4e-4),
    "jansen-rit": (0.091439, 2.8e-5),
    "mitosis": (25.63, 0.05),
    "oregonator-3": (302.8656, 5e-4),
    "purkinje": (834.2, 1.2),
    "repressilator-6": (44.015, 0.039),
    "roessler-chaos": (5.8512, 2e-4),
    "slow-adaptation": (42.301, 0.005),
    "slow-speed": (4.1888, 1.4e-3),
}


def problem(name: str) -> fp.Problem:
    return fp.read_problem(FOLDER / f"{name}.toml")
