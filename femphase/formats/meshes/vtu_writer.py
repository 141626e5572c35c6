"""A .vtu file through meshio, which drops field data, and neither escapes names nor writes them in UTF-8."""

import re
import struct
import zlib
from base64 import b64encode
from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np
from numpy.typing import ArrayLike

from femphase.formats.files import valid_unicode
from femphase.formats.tables.writing import unique_names

_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_NOT_PLAIN = re.compile("[^ -~]|[&<>\"']")


def write_vtu(path: Path, content: meshio.Mesh, is_compressed: bool = True) -> None:
    point_data, cell_data = (
        dict(zip(_escaped(list(data)), data.values())) for data in (content.point_data, content.cell_data)
    )
    escaped = meshio.Mesh(content.points, content.cells, point_data=point_data, cell_data=cell_data)
    meshio.vtu.write(path, escaped, compression="zlib" if is_compressed else None)
    if content.field_data:
        start, tag, rest = path.read_bytes().partition(b"<UnstructuredGrid>")
        with path.open("wb") as file:
            file.writelines([start, tag, _field_data(content.field_data, is_compressed).encode(), rest])


def _field_data(data: Mapping[str, ArrayLike], is_compressed: bool) -> str:
    lines = [
        f'<DataArray type="Float64" Name="{name}" NumberOfTuples="{np.size(values)}" format="binary">'
        f"{_encoded(np.asarray(values, float).tobytes(), is_compressed).decode()}</DataArray>"
        for name, values in zip(_escaped(list(data)), data.values())
    ]
    return "\n".join(["", "<FieldData>", *lines, "</FieldData>"])


def _encoded(raw: bytes, is_compressed: bool) -> bytes:
    """With VTK's header of sizes. As text, VTK would not read every infinity."""
    if not is_compressed:
        return b64encode(struct.pack("=I", len(raw)) + raw)
    packed = zlib.compress(raw)
    return b64encode(struct.pack("=4I", 1, len(raw), len(raw), len(packed))) + b64encode(packed)


def is_allowed_in_xml(text: str) -> bool:
    return not _NOT_IN_XML.search(text)


def _escaped(names: list[str]) -> list[str]:
    """With references to characters the file is ASCII, and so the same in every locale."""
    allowed = unique_names([_NOT_IN_XML.sub("\ufffd", valid_unicode(name)) or "_" for name in names])
    return [as_attribute(name) for name in allowed]


def as_attribute(text: str) -> str:
    return _NOT_PLAIN.sub(lambda match: f"&#{ord(match[0])};", text)
