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


def problem(name: str) -> fp.Problem:
    return fp.read_problem(FOLDER / f"{name}.toml")
