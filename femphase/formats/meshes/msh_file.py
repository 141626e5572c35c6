"""The nodes, cells and tags of gmsh's formats 2.2 and 4.1.

meshio reads no file that is partitioned, parametric or saved with all elements, and gmsh itself may be
absent, and runs a file that is no mesh as a script. A damaged file raises ValueError or LookupError.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

import meshio
import numpy as np

from femphase.meshing.triangulation import TAGS
from femphase.runtime.errors import InputError

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4}
_CORNERS |= {"pyramid": 5, "wedge": 6, "hexahedron": 8}
_SECTION = re.compile(rb"\s*\$(\w+)[ \r]*\n")


class _Numbers:
    """The numbers of one section, taken in turn. `types` is empty for a text file."""

    def __init__(self, body: bytes, types: dict[str, np.dtype]) -> None:
        self.body, self.types, self.position = body, types, 0
        if not types:
            # In pieces, since a list of all the words of a large file would fill the memory.
            pieces = re.findall(rb"(?s).{1,1000000}\S*", body)
            self.values = np.concatenate([[], *(np.array(piece.split(), float) for piece in pieces)])

    def ahead(self, kind: str, count: int) -> np.ndarray:
        """Up to `count` numbers, without moving on."""
        if not self.types:
            return self.values[self.position : self.position + count]
        left = (len(self.body) - self.position) // self.types[kind].itemsize
        return np.frombuffer(self.body, self.types[kind], min(count, left), self.position)

    def take(self, kind: str, count: int) -> np.ndarray:
        values = self.ahead(kind, max(count, 0))
        if len(values) != count:
            raise ValueError("a section holds fewer numbers than it announces")
        self.position += values.nbytes if self.types else count
        return values if kind == "double" else _whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def counted(self) -> list[int]:
        return self.take("int", self.one("size")).tolist()

    def tagged_rows(self, count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
        """Rows of one integer and `width` reals."""
        if not self.types:
            table = self.take("double", count * (1 + width)).reshape(count, 1 + width)
            return _whole(table[:, 0]), table[:, 1:]
        row = np.dtype([("tag", self.types["int"]), ("values", self.types["double"], (width,))])
        table = np.frombuffer(self.body, row, count, self.position)
        self.position += table.nbytes
        return _whole(table["tag"]), table["values"]

    def finish(self) -> None:
        if self.body[self.position :].strip() if self.types else self.position < len(self.values):
            raise ValueError("a section holds more numbers than it announces")


def _whole(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "f" and not ((np.abs(values) < 2**53) & (values == np.floor(values))).all():
        raise ValueError("a count or a tag is not a whole number")
    return values.astype(np.int64)


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while start := _SECTION.search(data, position):
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise ValueError(f"it ends inside ${start[1].decode()}")
        yield start[1].decode(), data[start.end() : end]
        position = end + len(start[1]) + 4


def _kind(number: int) -> tuple[str, int]:
    """The name and the number of nodes of an element type."""
    if number not in meshio.gmsh.gmsh_to_meshio_type:
        raise InputError(
            f"It has elements of gmsh's type {number}. Use complete triangles or tetrahedra "
            "(Mesh.SecondOrderIncomplete = 0)."
        )
    name = meshio.gmsh.gmsh_to_meshio_type[number]
    return name, _CORNERS.get(name) or int(re.sub(r"\D", "", name))


class _File:
    def __init__(self) -> None:
        self.types: dict[str, np.dtype] = {}
        self.version = 0
        self.names: dict[tuple[int, int], str] = {}
        self.groups: dict[tuple[int, int], list[int]] = {}
        self.partitions = 0
        self.owners: dict[tuple[int, int], list[int]] = {}
        self.nodes: list[tuple[np.ndarray, np.ndarray]] = []
        # Each block has its kind, rows of an element's tag and its nodes, and physical groups (rows, k).
        self.blocks: list[tuple[str, np.ndarray, np.ndarray]] = []
        self.marked: dict[str, dict[str, np.ndarray]] = {"NodeData": {}, "ElementData": {}}

    def read(self, section: str, body: bytes) -> None:
        if section == "MeshFormat":
            self._format(body)
        elif section == "PhysicalNames":
            for line in body.decode(errors="replace").strip().splitlines()[1:]:
                dim, tag, name = line.split(None, 2)
                self.names[int(dim), int(tag)] = name.strip(" \t\"'").lower()
        elif section in self.marked:
            self._field(section, body)
        elif section in ("Nodes", "ParametricNodes", "Elements") and self.version == 2:
            count, _, body = body.partition(b"\n")
            if int(count) < 0:
                raise ValueError("a count is negative")
            numbers = _Numbers(body, self.types)
            if section == "Elements":
                self._elements_2(numbers, int(count))
            else:
                self._nodes_2(numbers, int(count), section == "ParametricNodes")
            numbers.finish()
        elif section in ("Nodes", "Elements", "Entities", "PartitionedEntities") and self.version == 4:
            numbers = _Numbers(body, self.types)
            if section.endswith("Entities"):
                self._entities(numbers, section == "PartitionedEntities")
            else:
                (self._nodes_4 if section == "Nodes" else self._elements_4)(numbers)
            numbers.finish()

    def _format(self, body: bytes) -> None:
        line, _, one = body.partition(b"\n")
        version, binary, size = line.split()
        if not (2 <= float(version) < 3 or 4 <= float(version) < 5):
            raise InputError(f"It has gmsh's format {float(version):g}. Save it in format 4.1 or 2.2.")
        self.version = int(float(version))
        if int(binary):
            order = "<" if one.startswith(b"\1") else ">"
            codes = {"int": "i4", "double": "f8", "size": {4: "u4", 8: "u8"}[int(size)]}
            self.types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def _field(self, section: str, body: bytes) -> None:
        """A view that bears the name of a tag marks nodes or elements, as an array does in a .vtu file."""
        name = body.split(b"\n", 2)[1].decode(errors="replace").strip(' \r"').lower()
        if name not in TAGS:
            return
        for _part in ("strings", "reals", "integers"):
            count, _, body = body.partition(b"\n")
            *entries, body = body.split(b"\n", int(count))
        if int(entries[1]) == 1:
            tags, values = _Numbers(body, self.types).tagged_rows(int(entries[2]), 1)
            self.marked[section][name] = tags[values[:, 0] != 0]

    def _nodes_2(self, numbers: _Numbers, count: int, parametric: bool) -> None:
        if not parametric:
            self.nodes.append(numbers.tagged_rows(count, 3))
            return
        for _ in range(count):
            self.nodes.append(numbers.tagged_rows(1, 3))
            dim = int(numbers.take("int", 2)[0])
            numbers.take("double", dim if dim < 3 else 0)

    def _elements_2(self, numbers: _Numbers, count: int) -> None:
        while count > 0:
            # Text has "tag, type, labels" before each element; binary has "type, count, labels" before some.
            head = _whole(numbers.ahead("int", 3)).tolist()
            (kind, size), labels = _kind(head[0 if self.types else 1]), head[2]
            if labels < 0 or (self.types and head[1] < 1):
                raise ValueError("a count is negative")
            if self.types and head[1] > 1:
                numbers.take("int", 3)
                rows = numbers.take("int", head[1] * (1 + labels + size)).reshape(head[1], -1)
            else:
                width = 3 + bool(self.types) + labels + size
                ahead = numbers.ahead("int", width * min(count, 1024))
                ahead = ahead[: len(ahead) // width * width].reshape(-1, width)
                same = slice(0 if self.types else 1, 3)
                run = max(1, int(np.append((ahead[:, same] == head[same]).all(axis=1), False).argmin()))
                rows = numbers.take("int", run * width).reshape(run, width)
                rows = rows[:, 3:] if self.types else np.delete(rows, [1, 2], axis=1)
            elements = np.column_stack([rows[:, 0], rows[:, -size:]])
            self.blocks.append((kind, elements, rows[:, 1 : 1 + min(labels, 1)]))
            count -= len(rows)

    def _entities(self, numbers: _Numbers, partitioned: bool) -> None:
        if partitioned:
            self.partitions = numbers.one("size")
            numbers.take("int", 2 * numbers.one("size"))
        for dim, count in enumerate(numbers.take("size", 4).tolist()):
            for _ in range(count):
                tag, parent_dim = numbers.one("int"), dim
                if partitioned:
                    parent_dim = int(numbers.take("int", 2)[0])
                    self.owners[dim, tag] = numbers.counted()
                numbers.take("double", 6 if dim else 3)
                groups = numbers.counted()
                # A seam between partitions inherits the numbers of groups of a higher dimension.
                self.groups[dim, tag] = groups if parent_dim == dim else []
                if dim:
                    numbers.counted()

    def _nodes_4(self, numbers: _Numbers) -> None:
        for _ in range(numbers.take("size", 4)[0]):
            dim, _entity, parametric = numbers.take("int", 3).tolist()
            tags = numbers.take("size", numbers.one("size"))
            width = 3 + (dim if parametric else 0)
            self.nodes.append((tags, numbers.take("double", len(tags) * width).reshape(-1, width)[:, :3]))

    def _elements_4(self, numbers: _Numbers) -> None:
        present: dict[int, set[int]] = defaultdict(set)
        for _ in range(numbers.take("size", 4)[0]):
            dim, entity, number = numbers.take("int", 3).tolist()
            kind, size = _kind(number)
            rows = numbers.take("size", numbers.one("size") * (1 + size)).reshape(-1, 1 + size)
            self.blocks.append((kind, rows, np.array([self.groups.get((dim, entity), [])], int)))
            present[dim].update(self.owners.get((dim, entity), []))
        if present and len(present[max(present)]) == 1 < self.partitions:
            raise InputError(
                f"It holds only one of {self.partitions} partitions. Save them in one file, with "
                "Mesh.PartitionSplitMeshFiles = 0."
            )

    def mesh(self) -> meshio.Mesh:
        if not self.nodes:
            raise InputError("It has no nodes. In gmsh, mesh the model before saving it.")
        tags, first, where = np.unique(
            np.concatenate([tags for tags, _ in self.nodes]), return_index=True, return_inverse=True
        )
        listed = np.vstack([points for _, points in self.nodes]).astype(float)
        if not np.array_equal(listed[first][where], listed, equal_nan=True):
            raise ValueError("two nodes have the same number")
        cells, marks = [], defaultdict(list)
        for kind, rows, groups in self.blocks:
            if not len(rows):
                continue
            nodes = np.searchsorted(tags, rows[:, 1:]).clip(max=len(tags) - 1)
            if (tags[nodes] != rows[:, 1:]).any():
                raise ValueError("an element names a missing node")
            # Quadratic tetrahedra are handed over in VTK's order, as meshio does.
            cells.append(meshio.CellBlock(kind, nodes[:, [*range(8), 9, 8]] if kind == "tetra10" else nodes))
            for name in TAGS:
                ours = [tag for (dim, tag), its in self.names.items() if (dim, its) == (cells[-1].dim, name)]
                in_view = np.isin(rows[:, 0], self.marked["ElementData"].get(name, []))
                marks[name].append(in_view | np.isin(np.abs(groups), ours).any(axis=1))
        on_nodes = {name: np.isin(tags, chosen) for name, chosen in self.marked["NodeData"].items()}
        return meshio.Mesh(listed[first], cells, point_data=on_nodes, cell_data=dict(marks))


def parse_msh(data: bytes) -> meshio.Mesh:
    """The mesh, with one array of cell data for each tag."""
    file = _File()
    for section, body in _sections(data):
        file.read(section, body)
    if not file.version:
        raise ValueError("it has no $MeshFormat")
    return file.mesh()
