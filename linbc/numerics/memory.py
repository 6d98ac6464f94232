"""The memory that this process may still take, under the host's, its own and its container's limits."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For each version of control groups: the files of the limit and of the use, and the prefix of a group's statistics.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_VERSION_2 = "memory.max", "memory.current", ""


def free_memory() -> tuple[int, str]:
    """The bytes that are left under the tightest limit, and words that name it unless it is the host's."""
    import psutil

    rooms = [(psutil.virtual_memory().available, "")]
    rooms += [(room, " under the process's ulimit") for room in _under_ulimit(psutil.Process().memory_info())]
    rooms += [(room, " under the limit of the container or job") for room in _in_control_groups()]
    room, limit = min(rooms)
    return max(room, 0), limit


def _under_ulimit(used: tuple[int, ...]) -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        for kind, measure in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - getattr(used, measure, 0)


def _in_control_groups() -> Iterator[int]:
    """A group is bound by its ancestors too. In a container, the root may be all that shows of them."""
    try:
        memberships = [line.split(":", 2) for line in _MEMBERSHIPS.read_text(errors="replace").splitlines()]
    except OSError:
        return
    for _, controllers, path in memberships:
        if not controllers or "memory" in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # A group without a limit lacks its file, or has "max" in it.
                    yield _room(_GROUPS / controllers / folder, *(_VERSION_1 if controllers else _VERSION_2))


def _room(folder: Path, limit: str, use: str, prefix: str) -> int:
    room = int((folder / limit).read_text()) - int((folder / use).read_text())
    with suppress(OSError):  # Cached files count as use, but give way.
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        room += sum(int(statistics.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))
    return room
