"""What the flow relies on: resuming, streaming and threads change no number."""

import pickle
import subprocess
import sys
import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from ghive_lib import fit
from ghive_lib.compute.runtime import Runtime
from ghive_lib.compute.tiling import EVERYTHING
from ghive_lib.data.arrays import as_data
from ghive_lib.data.blocks import Data
from ghive_lib.factors import candidate
from ghive_lib.factors.model import Model
from ghive_lib.stages import covariance, naive, refine, split
from ghive_lib.stages import fit as fold_fit


def start_of(data, method, runtime):
    folds = split.split(data, runtime, method=method, seed=0)
    done = {
        "naive": naive.naive(data, runtime),
        "fit": fold_fit.fit(data, runtime, split=folds, method=method),
    }
    sigma = covariance.covariance(data, runtime, split=folds, **done, method=method, components=10)
    return {"naive": done["naive"], "covariance": sigma}


@pytest.mark.parametrize("m", [20, 400])
def test_resuming_from_any_checkpoint_gives_the_same_bits(draw, family, m):
    y, x, _ = draw(family, n=60, m=m)
    if family != "binomial":
        y[::7, 3::7] *= np.eye(9, len(y.T[3::7])) * 99 + 1  # so that it is weighted, and twice
    data, saved = as_data(y, x, family=family, intercept=True), []
    earlier = start_of(data, "refined", Runtime())
    refit = partial(refine.refine, data, Runtime(), outliers="downweight", **earlier)
    whole = refit(k="auto", checkpoint=lambda snapshot: saved.append(snapshot()))
    assert len(saved) > 4
    assert bool(whole.sample_outliers.any()) == (family != "binomial")
    for checkpoint in [*saved[:: len(saved) // 4], saved[-1]]:
        assert refit(k="auto", resume=checkpoint).identical(whole)


@pytest.mark.parametrize("method", ["paper", "refined"])
@pytest.mark.parametrize(("n", "m"), [(400, 700), (1000, 280)])
def test_residuals_streamed_through_a_mapper_equal_those_held(draw, monkeypatch, method, n, m):
    y, x, _ = draw("poisson", n=n, m=m)
    data = as_data(y, x, family="poisson", intercept=True)
    held = start_of(data, method, Runtime())["covariance"]
    monkeypatch.setattr(Data, "is_small", False)
    remote = Runtime(
        mapper=lambda function, items: map(pickle.loads(pickle.dumps(function)), items)
    )
    streamed = start_of(data, method, remote)["covariance"]
    for name in ("eigenvalue", "eigenvector", "direction_score"):
        np.testing.assert_allclose(streamed[name], held[name], atol=1e-8)


def test_shortcuts_for_many_responses_reach_the_same_fit(draw, family, monkeypatch, assert_same):
    y, x, _ = draw(family, n=150, m=400)
    quick = fit(y, x, family=family)
    monkeypatch.setattr(Model, "pins_factors", lambda *_: False)
    assert_same(fit(y, x, family=family), quick)


def test_shortcuts_hold_when_a_few_responses_start_far_off(draw, monkeypatch, assert_same):
    y, x, _ = draw("negative-binomial", n=200, m=900)
    rng = np.random.default_rng(0)
    y[:, :20] = rng.negative_binomial(0.1, 0.01, (200, 20))
    y[:, 20:40] = rng.binomial(9, 0.5, (200, 20))
    y[0, 40:60] = 20_000
    y[rng.random(y.shape) < 0.05] = np.nan
    quick = fit(y, x, family="negative-binomial", k=2)
    assert quick.k_converged.all()
    monkeypatch.setattr(Model, "pins_factors", lambda *_: False)
    assert_same(fit(y, x, family="negative-binomial", k=2), quick)


@pytest.mark.parametrize("is_large", [False, True])
def test_an_objective_predicted_too_low_does_not_stall_the_fit(
    draw, monkeypatch, assert_same, is_large
):
    y, x, _ = draw("poisson", n=150, m=400)
    expected, sweep = fit(y, x, family="poisson", k=2), candidate.sweep
    if is_large:  # it then retreats without the older covariances, and keeps the fewest sweeps
        monkeypatch.setattr(candidate, "HISTORY_VALUES", 1)

    def flattering(*arguments):
        swept = sweep(*arguments)
        flatters = arguments[-1] and arguments[-2].endswith("sweep 2")
        return swept._replace(objective=swept.objective - 1e6 * flatters)

    monkeypatch.setattr(candidate, "sweep", flattering)
    data, saved = as_data(y, x, family="poisson", intercept=True), []
    refit = partial(refine.refine, data, Runtime(), **start_of(data, "refined", Runtime()))
    whole = refit(k=2, checkpoint=lambda snapshot: saved.append(snapshot()))
    assert whole.k_converged.all()
    assert all(refit(k=2, resume=each).identical(whole) for each in saved)
    assert_same(expected, fit(y, x, family="poisson", k=2))


def test_a_fit_with_a_rival_factor_resumes_to_the_same_bits():
    rng, labels, saved = np.random.default_rng(0), set(), []
    y = rng.poisson(np.exp(1 + rng.normal(size=(200, 4)) @ rng.normal(0, 0.3, (4, 150))))
    data = as_data(y, np.arange(200) % 2.0, family="poisson", intercept=True)
    runtime = Runtime(progress=lambda label, *_: labels.add(label))
    refit = partial(refine.refine, data, runtime, **start_of(data, "refined", Runtime()), k=3)
    whole = refit(checkpoint=lambda snapshot: saved.append(snapshot()))
    assert "K = 4, sweep 1" in labels
    assert all(refit(resume=each).identical(whole) for each in saved)


def test_held_blocks_are_read_only_and_stay_with_their_data(draw):
    y, x, _ = draw("poisson")
    data = as_data(y, x, family="poisson", intercept=True).unlabelled
    unread = pickle.dumps(data)
    with pytest.raises(ValueError, match="read-only"):
        data.block(EVERYTHING).y[0] = 0
    assert pickle.dumps(data) == unread
    np.testing.assert_array_equal(replace(data, y=y + 1).block(EVERYTHING).y, y + 1)


def test_threads_change_no_bit(draw):
    y, x, _ = draw("poisson", n=600, m=1000)
    one, three = (fit(y, x, family="poisson", k=2, threads=threads) for threads in (1, 3))
    assert one.identical(three)


def test_a_pool_serves_many_passes_and_ends_with_its_block():
    def worker(_):
        return threading.current_thread()

    with Runtime(2).pooled() as runtime:
        used = {thread for _ in range(5) for thread in runtime.map("pass", worker, range(8))}
    assert len(used) <= 2
    assert not any(thread.is_alive() for thread in used)


def test_a_failed_pass_leaves_no_work_running_in_the_pool():
    started, finished = [], []

    def work(item):
        if item == 0:
            raise ValueError("the first block")
        started.append(item)
        time.sleep(0.05)
        finished.append(item)

    with Runtime(2).pooled() as runtime:
        with pytest.raises(ValueError, match="the first block"):
            list(runtime.map("pass", work, range(50)))
        by_then = sorted(finished)
    assert sorted(started) == by_then
    assert len(by_then) < 10


def test_progress_counts_across_passes_and_never_claims_to_be_done():
    heard = []
    runtime = Runtime(progress=lambda label, *counts: heard.append(counts))
    runtime = runtime.expecting(lambda finished: 3 - finished)
    for _ in range(3):
        list(runtime.map("pass", abs, [1, 2]))
    shares = [done / total for done, total in heard]
    assert shares[:4] == pytest.approx([1 / 6, 2 / 6, 3 / 6, 4 / 6])
    assert shares[3] < shares[4] < shares[5] < 1


@pytest.mark.slow
def test_blas_is_limited_from_one_living_thread_after_another():
    program = """
from concurrent.futures import ThreadPoolExecutor
import numpy, threadpoolctl
from ghive_lib.compute.blas import serial_blas
threads = lambda: {pool["num_threads"] for pool in threadpoolctl.threadpool_info()}
before = threads()
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(serial_blas(threads)).result() == serial_blas(threads)() == {1}
assert threads() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)
