"""The jobs behind `make results`."""

from benchmarks.claims.jobs import Job
from globe_ferminet.storage.records import read_json
from tests.helpers import H2, TINY_RUN

VALUES = TINY_RUN | {"system.molecules": [H2], "network.network_type": "moon", "batch_size": 64}
LONGER = VALUES | {"optim.iterations": 40}


def test_a_continued_job_trains_only_the_rest_and_leaves_its_source_alone(tmp_path):
    def files(name):
        return {path: path.read_bytes() for path in (tmp_path / name).rglob("*") if path.is_file()}

    Job("joint.py:small", VALUES).run(tmp_path, "short")
    before = files("short")
    Job("joint.py:small", LONGER, continues="short").run(tmp_path, "long")

    assert files("short") == before
    assert read_json(tmp_path / "long" / "results.json")["training_steps"] == 40
    # With the same seed, a run that started again would repeat the log, but not its times.
    short, long = ((tmp_path / name / "train_stats.csv").read_text() for name in ("short", "long"))
    assert long.startswith(short) and len(long) > len(short)
