import sys

import pytest

from tnrec.support import memory

GB = 10**9
UNLIMITED_V1 = 9223372036854771712


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Make a mock of /sys/fs/cgroup, given what /proc/self/cgroup says."""

    def make(membership, files):
        for name, content in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
        return tmp_path

    return make


@pytest.mark.parametrize(
    ("membership", "files", "room"),
    [
        ("0::/", {"memory.max": "max"}, None),
        ("0::/", {"memory.max": 4 * GB}, 3 * GB),
        (
            "0::/slurm/job_7/step_0",
            {
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/job_7/memory.max": 8 * GB,
                "slurm/job_7/memory.current": 7 * GB,
                "slurm/job_7/memory.stat": f"anon 1\nactive_file {GB}\ninactive_file {GB}",
                "slurm/job_8/memory.max": 2 * GB,
            },
            3 * GB,
        ),
        (
            "5:cpu:/other\n4:hugetlb,memory:/slurm/job_7/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": UNLIMITED_V1,
                "memory/other/memory.limit_in_bytes": 2 * GB,
                "memory/slurm/job_7/memory.limit_in_bytes": 8 * GB,
                "memory/slurm/job_7/memory.usage_in_bytes": 6 * GB,
                "memory/slurm/job_7/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GB}",
            },
            4 * GB,
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 4 * GB}, 3 * GB),
    ],
    ids=["no limit", "v2 container", "v2 Slurm", "v1 Slurm", "v1 container"],
)
def test_the_tightest_group_counts(groups, membership, files, room):
    assert min(memory._cgroup_headroom(groups(membership, files), GB), default=None) == room


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has control groups")
def test_work_beyond_a_groups_limit_is_refused(groups, monkeypatch):
    monkeypatch.setattr(memory, "_CGROUP", groups("0::/job", {"job/memory.max": 10**6}))
    with pytest.raises(memory.TooLargeError, match="only 0 MB is free"):
        memory.require_memory(10**8, "a solve")
