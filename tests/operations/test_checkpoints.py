from types import SimpleNamespace

import pytest

from ghive.tasks import job


@pytest.mark.parametrize(("wait", "writing", "taken"), [(10, 0.1, 9), (10, 4, 3), (0, 4, 100)])
def test_a_slow_checkpoint_is_taken_less_often(wait, writing, taken, tmp_path, monkeypatch):
    """Over 100 sweeps of just under a second each."""
    now, written = [0.0], []

    def snapshot():
        now[0] += writing
        written.append(now[0])

    monkeypatch.setattr(job, "time", SimpleNamespace(monotonic=lambda: now[0]))
    workspace = SimpleNamespace(
        checkpoint_seconds=wait,
        scratch=tmp_path,
        store=SimpleNamespace(checkpoints=lambda key: tmp_path),
        mirror=SimpleNamespace(drop_checkpoints=lambda *_: None),
    )
    stage = SimpleNamespace(
        workspace=workspace,
        recipe=SimpleNamespace(key="key"),
        block=lambda name: SimpleNamespace(path=tmp_path / "absent"),
        publish=lambda *_: None,
    )
    checkpoints = job.Checkpoints(stage)
    for _ in range(100):
        now[0] += 0.99
        checkpoints.offer(snapshot)
    assert len(written) == taken
