import pytest

from globe_ferminet.machine import memory_limit


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        (
            "0::/slurm/job_7/step_0/task_1",
            {
                "slurm/memory.max": 900,
                "slurm/job_7/memory.max": 400,
                "slurm/job_8/memory.max": 5,
                "slurm/job_7/step_0/task_1/memory.max": "max",
            },
            400,
        ),
        (
            "5:cpu:/other\n4:blkio,memory:/slurm/job_7/step_0",
            {
                "memory/memory.limit_in_bytes": 2**63,
                "memory/slurm/job_7/memory.limit_in_bytes": 300,
                "memory/other/memory.limit_in_bytes": 5,
            },
            300,
        ),
        ("0::/not/mounted/in/the/container", {"memory.max": 200}, 200),
        ("0::/user", {"user/memory.max": "max"}, None),
    ],
    ids=["version 2", "version 1", "container", "none"],
)
def test_the_tightest_limit_above_the_process_counts(own, files, expected, tmp_path):
    contents = {"proc/self/cgroup": own} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in contents.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert memory_limit(tmp_path) == expected
