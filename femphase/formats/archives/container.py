"""The archive container: a zip file of one JSON manifest and plain .npy arrays. Nothing is pickled."""

import io
import json
import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from femphase.fem.field import Field
from femphase.formats.description import require_version
from femphase.formats.files import reading, replacing
from femphase.meshing import simplex
from femphase.meshing.geometry.frame import Frame
from femphase.meshing.soundness import flaw_of
from femphase.meshing.triangulation import Triangulation
from femphase.runtime import checks, limits
from femphase.runtime.errors import FemphaseError, InputError, located

FORMAT, VERSION = "femphase-solution", 4
_MANIFEST = "manifest.json"
_MESH_ARRAYS = ("cells", "turns", "walls", "nodes")
_NATIVE = {"f": np.dtype(float), "c": np.dtype(complex)}


class ArchiveWriter:
    """Collects arrays; each method returns what stands for its argument in the manifest."""

    def __init__(self) -> None:
        self._arrays: dict[str, np.ndarray] = {}
        self._meshes: dict[Triangulation, dict[str, Any]] = {}

    def array(self, name: str, values: np.ndarray) -> str:
        self._arrays[f"{name}.npy"] = np.ascontiguousarray(values)
        return f"{name}.npy"

    def mesh(self, mesh: Triangulation) -> int:
        if mesh not in self._meshes:
            arrays = {
                name: self.array(f"mesh{len(self._meshes)}/{name}", getattr(mesh, name))
                for name in _MESH_ARRAYS
            }
            frame = {"center": mesh.frame.center.tolist(), "scale": mesh.frame.scale.tolist()}
            self._meshes[mesh] = (
                arrays
                | frame
                | {
                    "degree": mesh.degree,
                    "period": mesh.period,
                    "slack": mesh.slack,
                    "periodic_axis": mesh.periodic_axis,
                }
            )
        return list(self._meshes).index(mesh)

    def field(self, name: str, field: Field) -> dict[str, Any]:
        return {
            "mesh": self.mesh(field.mesh),
            "degree": field.degree,
            "values": self.array(name, field.values),
        }

    def write(self, path: Path, manifest: Mapping[str, Any]) -> None:
        document = {"format": FORMAT, "version": VERSION, **manifest, "meshes": list(self._meshes.values())}
        with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr(_MANIFEST, json.dumps(document, indent=1))
            for name, values in self._arrays.items():
                with archive.open(name, "w", force_zip64=True) as entry:
                    npy.write_array(entry, values, (1, 0), allow_pickle=False)


class ArchiveReader:
    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        entries = archive.infolist()
        limit = min(limits.ARCHIVE_BYTES, limits.ARCHIVE_INFLATION * size)
        unbounded = any(
            entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries
        )
        if unbounded or sum(entry.file_size for entry in entries) > limit:
            raise InputError("It may inflate far beyond the size of any real archive, so it is not opened.")
        self._archive = archive
        self.manifest = json.loads(self._bytes(_MANIFEST, limits.TEXT_FILE_BYTES))
        if self.manifest["format"] != FORMAT:
            raise ValueError("another format")
        require_version("archive", self.manifest["version"], VERSION)
        self.meshes = [self._mesh(entry) for entry in self.manifest["meshes"][:8]]

    def _bytes(self, name: str, limit: int) -> bytes:
        with self._archive.open(name) as entry:
            # With a size, zipfile inflates no more than that, whatever the stream holds.
            return entry.read(min(limit, self._archive.getinfo(name).file_size) + 1)

    def array(self, name: str, kinds: str, shape: tuple[int, ...]) -> np.ndarray:
        """An array of one of these NumPy kinds and of this shape, where -1 is any length."""
        data = self._bytes(name, limits.ARCHIVE_BYTES)
        stream = io.BytesIO(data)
        npy.read_magic(stream)
        found, fortran, dtype = npy.read_array_header_1_0(stream)
        if (
            fortran
            or dtype.kind not in kinds
            or len(found) != len(shape)
            or any(b not in (a, -1) for a, b in zip(found, shape))
        ):
            raise ValueError(f"{name} has the wrong type or shape")
        if min(found, default=0) < 0:
            raise ValueError(f"{name} has a negative length")
        # Compiled code knows only this machine's byte order, and only some sizes of number.
        native = _NATIVE.get(dtype.kind, dtype.newbyteorder("="))
        with np.errstate(over="ignore"):
            values = np.frombuffer(data, dtype, math.prod(found), stream.tell()).reshape(found).astype(native)
        if not values.size or not np.isfinite(values).all():
            raise ValueError(f"{name} is empty or not finite")
        return values

    def _mesh(self, entry: Mapping[str, Any]) -> Triangulation:
        dim, degree = (
            checks.whole("dim", len(entry["center"]), 1, 3),
            checks.whole("degree", entry["degree"], 1, 12),
        )
        nodes = self.array(entry["nodes"], "f", (-1, len(simplex.lattice(dim, degree)), dim))
        cells, turns, walls = (
            self.array(entry[name], "i", (len(nodes), dim + 1)).astype(np.int64) for name in _MESH_ARRAYS[:3]
        )
        frame = Frame(*(np.array(checks.point(name, entry[name], dim)) for name in ("center", "scale")))
        axis = checks.whole("periodic_axis", entry.get("periodic_axis", 0), 0, dim - 1)
        mesh = Triangulation(
            cells, turns, walls, nodes, degree, frame, float(entry["period"]), float(entry["slack"]), axis
        )
        if flaw := flaw_of(mesh):
            raise ValueError(f"a mesh {flaw}")
        return mesh

    def mesh(self, number: object, dim: int) -> Triangulation:
        if type(number) is not int or number < 0 or self.meshes[number].dim != dim:
            raise ValueError("a mesh is missing, or does not have the model's variables")
        return self.meshes[number]

    def field(self, entry: Mapping[str, Any], dim: int, vector: bool = False) -> Field:
        mesh, degree = self.mesh(entry["mesh"], dim), checks.whole("degree", entry["degree"], 1, 12)
        shape = (len(mesh), len(simplex.lattice(mesh.dim, degree)))
        return Field(mesh, degree, self.array(entry["values"], "f", (mesh.dim, *shape) if vector else shape))


def _starts_as_zip(path: Path) -> bool:
    """A truncated archive does, however short it is."""
    with path.open("rb") as file:
        return b"PK".startswith(file.read(2))


@contextmanager
def open_archive(path: Path) -> Iterator[ArchiveReader]:
    """Whatever is missing or malformed, here or in the caller's block, is reported as damage."""
    damage = (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        TypeError,
        ValueError,
        RuntimeError,
        OverflowError,
    )
    with reading(path, limits.ARCHIVE_BYTES), located(str(path)):
        if path.suffix.lower() != ".femphase" and not _starts_as_zip(path):
            raise InputError("It is not a femphase archive. Those are the files that end in .femphase.")
        try:
            with zipfile.ZipFile(path) as archive:
                yield ArchiveReader(archive, path.stat().st_size)
        except FemphaseError:
            raise
        except (*damage, AttributeError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(
                f"It is truncated or damaged, or is not a femphase archive ({str(error)[:100]}). "
                "Copy it again from its source, or solve and save again."
            ) from None
