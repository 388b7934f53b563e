"""What is left under a container's limit."""

import pytest

from mne_mpss._utils import memory

MB = 10**6


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        ("4:memory:/job", "memory/job", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ],
)
def test_other_workers_count_and_cached_files_do_not(
    tmp_path, monkeypatch, membership, folder, limit, usage, prefix
):
    group = tmp_path / folder
    group.mkdir(parents=True)
    (group / limit).write_text(f"{100_000 * MB}\n")
    (group / usage).write_text(f"{99_980 * MB}\n")
    (group / "memory.stat").write_text(
        f"{prefix}active_file {30 * MB}\n{prefix}inactive_file {40 * MB}\n{prefix}shmem {MB}\n"
    )
    (tmp_path / "own").write_text(f"{membership}\n")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    assert memory.available_bytes() == 90 * MB
