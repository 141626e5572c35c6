"""An archive whose way of reading a new signal was changed to absurd numbers."""

import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest

import femphase as fp


def places(entry):
    """Each number's container and key."""
    for key, value in entry.items() if isinstance(entry, dict) else enumerate(entry):
        if isinstance(value, dict | list):
            yield from places(value)
        elif type(value) in (int, float):
            yield entry, key


@pytest.mark.parametrize("is_spiking", [False, True])
def test_absurd_settings_give_no_raw_error(is_spiking):
    rng, times = np.random.default_rng(0), np.arange(1500)
    turns = np.interp(times, np.cumsum(40 * np.exp(0.25 * is_spiking * rng.normal(size=60))) - 99, range(60))
    signal = np.cos(np.pi * turns) ** (60 if is_spiking else 2) + 0.01 * rng.standard_normal(len(times))
    with zipfile.ZipFile(fp.estimate(signal, 1).save("good.femphase")) as good:
        entries = {name: good.read(name) for name in good.namelist()}
    manifest = json.loads(entries["manifest.json"])
    settings = manifest["recording"]["signal_phase"]
    settings["recipe"]["stopped"] = [[0.3, 0.01]]

    def saved():
        with zipfile.ZipFile("changed.femphase", "w") as changed:
            for name, data in (entries | {"manifest.json": json.dumps(manifest)}).items():
                changed.writestr(name, data)
        return "changed.femphase"

    assert np.isfinite(fp.load(saved()).unwrapped_phase(signal)).all()
    for container, key in places(settings):
        before = container[key]
        for container[key] in (1e300, -1e300, 1e-300, 0, 10**30):
            with suppress(fp.FemphaseError):
                fp.load(saved()).unwrapped_phase(signal)
        container[key] = before
    settings["recipe"]["stopped"] = [[1e300, 0.01]]
    with pytest.raises(fp.FemphaseError, match="damaged"):
        fp.load(saved())
