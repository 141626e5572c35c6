"""The points, cells and tags of a .vtu file.

meshio knows no LZ4, unpacks without a limit and keeps only the last piece. Here only the arrays that a
mesh needs are unpacked. A damaged file raises ValueError, LookupError or an error of its decompressor.
"""

import base64
import bisect
import re
import zlib
from xml.etree import ElementTree

import meshio
import numpy as np

from femphase.meshing.triangulation import TAGS
from femphase.runtime import limits
from femphase.runtime.errors import InputError, quoted

_KINDS = {1: "vertex", 3: "line", 5: "triangle", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge"}
_KINDS |= {14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10", 28: "quad9", 35: "line4"}
_KINDS |= {68: "VTK_LAGRANGE_CURVE", 69: "VTK_LAGRANGE_TRIANGLE", 71: "VTK_LAGRANGE_TETRAHEDRON"}
_POLY_VERTEX_AND_LINE = (2, 4)


def _from_base64(text: bytes) -> bytes:
    # The header and the data may be encoded apart, each with its own padding.
    return b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", b"".join(text.split()))))


def _unpacked(compressor: str, block: bytes, size: int) -> bytes:
    """Never much more than the `size` bytes that the file announces."""
    if compressor == "vtkZLibDataCompressor":
        data = zlib.decompressobj().decompress(block, size + 1)
    elif compressor == "vtkLZMADataCompressor":
        import lzma

        data = lzma.LZMADecompressor(memlimit=limits.MESH_FILE_BYTES).decompress(block, size + 1)
    elif compressor == "vtkLZ4DataCompressor":
        import lz4.block

        data = lz4.block.decompress(block, uncompressed_size=size)
    else:
        raise InputError(f"Its compressor, {quoted(compressor)}, is unknown. Use zlib, LZ4, LZMA or none.")
    if len(data) != size:
        raise ValueError("a block does not unpack to its stated size")
    return data


class _Arrays:
    """The data arrays of one file, which together may unpack to no more than the limit."""

    def __init__(self, data: bytes) -> None:
        self.appended, self.is_raw = b"", False
        if start := re.search(rb"<AppendedData([^<>]*)>\s*_", data):
            # Raw bytes are not XML.
            self.appended = data[start.end() : data.rfind(b"</AppendedData")]
            self.is_raw = b"raw" in start[1]
            data = data[: start.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(data)
        self.order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.header = self._type(self.root.get("header_type", "UInt32"))
        self.offsets = sorted(int(part.attrib["offset"]) for part in self.root.iterfind(".//*[@offset]"))
        self.offsets.append(len(self.appended))
        self.room = limits.MESH_FILE_BYTES

    def _type(self, name: str) -> np.dtype:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise InputError(f"It has an array of type {quoted(name)}. Save it as integers or reals.")
        return np.dtype(name.lower()).newbyteorder(self.order)  # type: ignore[arg-type]

    def _reserve(self, size: int) -> None:
        self.room -= size
        if size < 0 or self.room < 0:
            raise InputError(
                f"Unpacked, it is larger than the limit of {limits.MESH_FILE_BYTES // 2**20} MB. "
                "Use a coarser mesh."
            )

    def values(self, array: ElementTree.Element) -> np.ndarray:
        dtype, form = self._type(array.attrib["type"]), array.get("format", "ascii")
        if form == "ascii":
            return np.array((array.text or "").split(), dtype)
        if form == "appended":
            offset = int(array.attrib["offset"])
            stored = self.appended[offset : self.offsets[bisect.bisect_right(self.offsets, offset)]]
            stored = stored if self.is_raw else _from_base64(stored)
        else:
            stored = _from_base64((array.text or "").encode())
        return np.frombuffer(self._content(stored), dtype)

    def _content(self, stored: bytes) -> bytes:
        count, step = int(np.frombuffer(stored, self.header, 1)[0]), self.header.itemsize
        compressor = self.root.get("compressor")
        if not compressor:
            if step + count > len(stored):
                raise ValueError("an array is cut short")
            self._reserve(count)
            return stored[step : step + count]
        if count == 0:
            return b""
        _, full, last, *packed = np.frombuffer(stored, self.header, 3 + count).tolist()
        sizes = [full] * (count - 1) + [last or full]
        if min(sizes) < 0:
            raise ValueError("a size is negative")
        self._reserve(sum(sizes))
        position, blocks = step * (3 + count), []
        for length, size in zip(packed, sizes):
            blocks.append(_unpacked(compressor, stored[position : position + length], size))
            position += length
        return b"".join(blocks)

    def tags(self, piece: ElementTree.Element, section: str, count: int) -> dict[str, np.ndarray]:
        """For every tag, which of the piece's points or cells bear it."""
        marks = {name: np.zeros(count, bool) for name in TAGS}
        for array in piece.iterfind(f"{section}/DataArray"):
            name = array.get("Name", "").strip().lower()
            if name in TAGS and int(array.get("NumberOfComponents") or 1) == 1:
                marks[name] |= self.values(array).reshape(count) != 0
        return marks


def _joined(mesh: meshio.Mesh) -> meshio.Mesh:
    """Pieces repeat the points that they share, and a tagged facet may lie in another piece than its cell."""
    points, merged = np.unique(mesh.points, axis=0, return_inverse=True)
    merged = merged.ravel()
    return meshio.Mesh(
        points,
        [(block.type, merged[block.data]) for block in mesh.cells],
        point_data={name: np.bincount(merged, marks) > 0 for name, marks in mesh.point_data.items()},
        cell_data=mesh.cell_data,
    )


def parse_vtu(data: bytes) -> meshio.Mesh:
    """The mesh of all pieces together, with arrays of point data and cell data for each tag."""
    arrays = _Arrays(data)
    if arrays.root.get("type") != "UnstructuredGrid":
        raise InputError(
            f"It holds VTK data of type {quoted(arrays.root.get('type'))}. Save an unstructured grid."
        )
    points: list[np.ndarray] = []
    cells, on_points, on_cells, start = [], [], [], 0
    for piece in arrays.root.iterfind("UnstructuredGrid/Piece"):
        point_count, cell_count = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        if not cell_count:
            continue
        (coordinates,) = piece.iterfind("Points/DataArray")
        width = int(coordinates.attrib["NumberOfComponents"])
        points.append(arrays.values(coordinates).reshape(point_count, width))
        named = {array.get("Name"): array for array in piece.iterfind("Cells/DataArray")}
        nodes, ends, types = (arrays.values(named[name]) for name in ("connectivity", "offsets", "types"))
        if not len(ends) == len(types) == cell_count or ends[-1] != len(nodes):
            raise ValueError("its lists of cells differ in length")
        ends = ends.astype(np.int64)
        sizes = np.diff(ends, prepend=0)
        if sizes.min() < 1 or nodes.min() < 0 or nodes.max() >= point_count:
            raise ValueError("its cells name missing points")
        on_points.append(arrays.tags(piece, "PointData", point_count))
        marks = arrays.tags(piece, "CellData", cell_count)
        for kind in np.setdiff1d(types, _POLY_VERTEX_AND_LINE).tolist():
            if kind not in _KINDS:
                raise InputError(f"It has cells of VTK's type {kind}. Use triangles or tetrahedra.")
            for size in np.unique(sizes[types == kind]):
                chosen = (types == kind) & (sizes == size)
                listed = nodes[ends[chosen, None] + np.arange(-size, 0)].astype(np.int64)
                cells.append((_KINDS[kind], start + listed))
                on_cells.append({name: marks[name][chosen] for name in TAGS})
        start += point_count
    if not cells:
        raise InputError("It has no triangles or tetrahedra. Export the mesh with its cells.")
    mesh = meshio.Mesh(
        np.vstack(points),
        cells,
        point_data={name: np.concatenate([marks[name] for marks in on_points]) for name in TAGS},
        cell_data={name: [marks[name] for marks in on_cells] for name in TAGS},
    )
    return _joined(mesh) if len(points) > 1 else mesh
