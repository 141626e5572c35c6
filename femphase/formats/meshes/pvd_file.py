"""A .pvd file: ParaView's list of the files of a series."""

from collections.abc import Mapping
from pathlib import Path

from femphase.formats.files import valid_unicode, write_text
from femphase.formats.meshes.vtu_writer import as_attribute, is_allowed_in_xml
from femphase.runtime.errors import InputError, quoted


def require_listable(path: Path) -> None:
    if not is_allowed_in_xml(valid_unicode(path.name)):
        raise InputError(
            f"A .pvd file cannot list the name {quoted(path.name)}. Leave out control characters."
        )


def write_pvd(path: Path, steps: Mapping[float, Path]) -> None:
    """`steps` gives the file at each time. They lie in or below the folder of `path`."""
    names = {time: valid_unicode(file.relative_to(path.parent).as_posix()) for time, file in steps.items()}
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="Collection" version="0.1">',
        "<Collection>",
        *(
            f'<DataSet timestep="{time!r}" part="0" file="{as_attribute(names[time])}"/>'
            for time in sorted(names)
        ),
        "</Collection>",
        "</VTKFile>",
    ]
    write_text(path, "\n".join(lines) + "\n")
