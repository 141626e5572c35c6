import pytest

from femphase.runtime.memory import cgroup_room

GB = 2**30
V1 = "35 25 0:30 {} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
V2 = "30 25 0:26 / {} rw shared:4 - cgroup2 cgroup2 rw"
JOB = "slurm/uid_1/job_7"
V1_JOB = {
    "memory.limit_in_bytes": 4 * GB,
    "memory.usage_in_bytes": 3 * GB,
    "memory.stat": f"total_inactive_file {GB}",
}
V2_JOB = {"memory.max": 4 * GB, "memory.current": 3 * GB, "memory.stat": f"anon 1\ninactive_file {GB}"}


@pytest.mark.parametrize(
    ("groups", "mounts", "folder", "files"),
    [
        (f"0::/{JOB}/step_0", V2.format("/sys/fs/cgroup"), JOB, V2_JOB),
        (f"5:cpu,cpuacct:/\n4:memory:/{JOB}/step_0", V1.format("/"), f"memory/{JOB}", V1_JOB),
        (
            f"4:memory:/{JOB}/step_0\n0::/system.slice/slurmd.service",
            V2.format("/sys/fs/cgroup/unified") + "\n" + V1.format("/"),
            f"memory/{JOB}",
            V1_JOB,
        ),
        ("4:memory:/docker/abc", V1.format("/docker/abc"), "memory", V1_JOB),
        (f"4:memory:/{JOB}", "", f"memory/{JOB}", V1_JOB),
    ],
    ids=["version 2", "version 1", "hybrid", "container", "no mountinfo"],
)
def test_a_limit_less_what_the_whole_job_uses(tmp_path, groups, mounts, folder, files):
    content = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    content |= {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}
    content[f"sys/fs/cgroup/{folder}/step_0/memory.max"] = "max"
    for name, text in content.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert cgroup_room(tmp_path, own_use=1000) == 2 * GB


def test_no_cgroups(tmp_path):
    assert cgroup_room(tmp_path, 0) == float("inf")
