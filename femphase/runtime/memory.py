"""How much memory this process may still take."""

from collections.abc import Iterator
from pathlib import Path

import psutil

# For each version of cgroups: the limit, the use, and the part of that use which the kernel can drop.
_FILES = {
    "cgroup2": ("memory.max", "memory.current", "inactive_file"),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
_workers = 1


def share_among(workers: int) -> None:
    """Called in each worker of a pool: all of them may look at the same free memory at the same moment."""
    global _workers
    _workers = workers


def free_memory() -> float:
    """Bytes, within the limits of any container, batch job or address space."""
    process = psutil.Process()
    used = process.memory_info()
    free = min(psutil.virtual_memory().available, cgroup_room(Path("/"), used.rss)) / _workers
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, (limit - used.vms) / 2)
    return float(free)


def cgroup_room(root: Path, own_use: int) -> float:
    """The least room under a limit on this process's group or on any above it, such as a Slurm job's.

    A group's use counts all its processes, and so what sibling workers have taken.
    """
    room = float("inf")
    for kind, folder in _memory_groups(root):
        limit_file, use_file, droppable = _FILES[kind]
        limit = _number(folder / limit_file)
        if limit is not None:
            words = _text(folder / "memory.stat").split()
            cache = int(dict(zip(words[::2], words[1::2])).get(droppable, 0))
            room = min(room, limit - max((_number(folder / use_file) or 0) - cache, own_use))
    return room


def _memory_groups(root: Path) -> Iterator[tuple[str, Path]]:
    """The folders of this process's groups and their ancestors. A hybrid layout has both versions."""
    groups = {}
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(group)
    for kind, mounted_group, place in _mounts(root):
        if kind in groups:
            # In a container, the mount may start part of the way down the tree.
            inside = groups[kind].is_relative_to(mounted_group)
            below = groups[kind].relative_to(mounted_group) if inside else Path()
            yield from ((kind, root / place.lstrip("/") / part) for part in (below, *below.parents))


def _mounts(root: Path) -> list[tuple[str, str, str]]:
    """The version, the group that is mounted, and where."""
    found = []
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount, _, system = (part.split() for part in line.partition(" - "))
        if system and (system[0] == "cgroup2" or system[0] == "cgroup" and "memory" in system[-1].split(",")):
            found.append((system[0], mount[3], mount[4]))
    return found or [("cgroup2", "/", "/sys/fs/cgroup"), ("cgroup", "/", "/sys/fs/cgroup/memory")]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _number(path: Path) -> int | None:
    text = _text(path).strip()
    return int(text) if text.isdigit() else None
