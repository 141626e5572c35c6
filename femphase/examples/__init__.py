"""The built-in problems, as problem files in this folder."""

import tomllib
from pathlib import Path

from femphase.runtime.errors import unknown


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


def example_path(name: str) -> Path:
    paths = example_paths()
    if not isinstance(name, str) or name not in paths:
        raise unknown("example", name, paths)
    return paths[name]


def example_titles() -> dict[str, str]:
    return {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in example_paths().items()}
