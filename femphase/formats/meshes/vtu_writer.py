"""A .vtu file through meshio, which neither escapes the names of arrays nor writes them in UTF-8."""

import re
from pathlib import Path

import meshio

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


def _escaped(names: list[str]) -> list[str]:
    """With references to characters the file is ASCII, and so the same in every locale."""
    allowed = unique_names([_NOT_IN_XML.sub("\ufffd", valid_unicode(name)) or "_" for name in names])
    return [_NOT_PLAIN.sub(lambda match: f"&#{ord(match[0])};", name) for name in allowed]
