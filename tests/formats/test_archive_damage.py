"""Archives that are whole as zip files, but whose content is unsound or is stored in other types."""

import io
import json
import zipfile

import numpy as np
import pytest
from reference import ROOT

import femphase as fp

DATA = ROOT / "tests/formats/data"


def changed(name, change):
    with zipfile.ZipFile(DATA / f"{name}.femphase") as source:
        manifest = json.loads(source.read("manifest.json"))
        arrays = {key: np.load(io.BytesIO(source.read(key))) for key in source.namelist() if ".npy" in key}
    change(manifest, arrays)
    with zipfile.ZipFile("changed.femphase", "w") as target:
        target.writestr("manifest.json", json.dumps(manifest))
        for key, values in arrays.items():
            with target.open(key, "w") as entry:
                np.save(entry, np.ascontiguousarray(values))
    return "changed.femphase"


def in_mesh(name, change):
    return lambda _, arrays: arrays.update({f"mesh0/{name}.npy": change(arrays[f"mesh0/{name}.npy"])})


def one_changed(array, value):
    array = array.copy()
    array.flat[np.random.default_rng(0).integers(array.size)] += value
    return array


def shuffled(array):
    return np.random.default_rng(0).permutation(array.ravel()).reshape(array.shape)


MESH_DAMAGE = {
    "cells of one vertex": in_mesh("cells", np.zeros_like),
    "corners in any order": in_mesh("cells", shuffled),
    "sorted cells of any vertices": in_mesh("cells", lambda cells: np.sort(shuffled(cells))),
    "cells in another order": in_mesh("cells", lambda cells: np.roll(cells, 2, 0)),
    "cells apart": in_mesh("cells", lambda cells: np.arange(cells.size).reshape(cells.shape)),
    "vertices unused": in_mesh("cells", lambda cells: cells + 1),
    "no walls": in_mesh("walls", np.zeros_like),
    "walls everywhere": in_mesh("walls", np.ones_like),
    "many turns": in_mesh("turns", lambda turns: one_changed(turns, 7)),
    "all nodes in one place": in_mesh("nodes", np.zeros_like),
    "huge nodes": in_mesh("nodes", lambda nodes: 1e300 * nodes),
    "nodes anywhere": in_mesh("nodes", shuffled),
    "negative slack": lambda manifest, _: manifest["meshes"][0].update(slack=-0.3),
    "no slack": lambda manifest, _: manifest["meshes"][0].update(slack=np.nan),
    "no period": lambda manifest, _: manifest["meshes"][0].update(period=np.inf),
    "no scale": lambda manifest, _: (mesh := manifest["meshes"][0]).update(scale=[0] * len(mesh["scale"])),
}


@pytest.mark.parametrize("name", ["solution-v1", "reset-v2"])
@pytest.mark.parametrize("damage", MESH_DAMAGE)
def test_cells_that_form_no_mesh(name, damage):
    with pytest.raises(fp.FemphaseError, match="damaged.*a mesh"):
        fp.load(changed(name, MESH_DAMAGE[damage]))


def model_of(name):
    with zipfile.ZipFile(DATA / f"{name}.femphase") as source:
        return json.loads(source.read("manifest.json"))["model"]


@pytest.mark.parametrize(
    "name, change",
    [
        ("solution-v1", lambda manifest, _: manifest.update(model=model_of("cycle-v3"))),
        ("solution-v1", lambda manifest, _: manifest.update(origin=[1.0])),
        ("solution-v1", lambda manifest, _: manifest.update(direction=0)),
        ("solution-v1", lambda manifest, _: manifest.update(period=-1)),
        ("solution-v1", lambda manifest, _: manifest["error"].update(period=None)),
        ("solution-v1", in_mesh("turns", shuffled)),
        ("solution-v1", in_mesh("turns", np.zeros_like)),
        ("paths-v2", lambda manifest, _: manifest.update(model=model_of("cycle-v3"))),
        ("paths-v2", lambda manifest, _: manifest.update(direction=3)),
        (
            "cycle-v3",
            lambda _, arrays: arrays.update({"cycle_phase/weights.npy": -arrays["cycle_phase/weights.npy"]}),
        ),
        ("recording-v3", lambda manifest, _: manifest.update(variables=["x"])),
    ],
)
def test_parts_that_do_not_fit(name, change):
    with pytest.raises(fp.FemphaseError, match="changed.femphase"):
        fp.load(changed(name, change))


@pytest.mark.parametrize("name", sorted(path.stem for path in DATA.glob("*.femphase")))
def test_big_endian_arrays(name):
    def swap(_, arrays):
        arrays.update({key: values.astype(values.dtype.newbyteorder(">")) for key, values in arrays.items()})

    original, swapped = fp.load(DATA / f"{name}.femphase"), fp.load(changed(name, swap))
    states = original.isochrons([1.0])[0].points[:3].T if original.mesh is None else original.mesh.points.T
    expected = original.phase(*states)
    assert np.isfinite(expected).any()
    np.testing.assert_array_equal(swapped.phase(*states.astype(">f8")), expected)


def test_arrays_of_other_sizes():
    def resize(_, arrays):
        sizes = {"i": np.int16, "f": np.longdouble, "c": np.clongdouble}
        arrays.update({key: values.astype(sizes[values.dtype.kind]) for key, values in arrays.items()})

    assert fp.load(changed("solution-v1", resize)).phase(0, 1) == pytest.approx(np.pi / 2, rel=0.01)


def test_a_mesh_file_with_folded_cells():
    import meshio

    angles, k = np.arange(12) * np.pi / 6, np.arange(12)
    points = np.vstack([radius * np.c_[np.cos(angles), np.sin(angles), 0 * k] for radius in (1, 2)])
    cells = np.vstack([np.c_[k, k + 12, (k + 1) % 12 + 12], np.c_[k, (k + 1) % 12, (k + 1) % 12 + 12]])
    meshio.vtu.write("ring.vtu", meshio.Mesh(points, [("triangle", cells)]))
    assert len(fp.read_mesh("ring.vtu").cells) == 24
    points[3] *= 2.5
    meshio.vtu.write("ring.vtu", meshio.Mesh(points, [("triangle", cells)]))
    with pytest.raises(fp.FemphaseError, match="folded"):
        fp.read_mesh("ring.vtu")
