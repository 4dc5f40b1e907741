"""The analysis under the real Prefect engine."""

import json
import time
from collections import Counter
from pathlib import Path

import httpx
import pandas as pd
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect_server")]


def task_states(flow_run_id, count):
    """States reach the server a moment after the flow returns."""
    from prefect import get_client
    from prefect.client.schemas.filters import FlowRunFilter

    with get_client(sync_client=True) as client:
        for _ in range(150):
            runs = client.read_task_runs(flow_run_filter=FlowRunFilter(id={"any_": [flow_run_id]}))
            if sum(bool(run.state and run.state.is_final()) for run in runs) >= count:
                break
            time.sleep(0.2)
    return Counter((run.name.rpartition("-")[0], run.state.name) for run in runs)


def stored_hashes(summary):
    manifests = Path(summary.store).glob("stages/*/*/manifest.json")
    return {path.parent.name: json.loads(path.read_text())["files"] for path in manifests}


def test_direct_and_prefect_store_the_same_bytes(analyse, tmp_path):
    direct, engine = analyse(), analyse(direct=False, store=tmp_path / "engine")
    assert len(stored_hashes(direct)) == 10
    assert stored_hashes(engine) == stored_hashes(direct)


def test_prefects_graph_has_the_edges_between_stages(analyse, prefect_server):
    def graph(summary, nodes):
        named = {"flow_runs": {"name": {"any_": [summary.run]}}}
        (run,) = httpx.post(f"{prefect_server}/flow_runs/filter", json=named).json()
        task_states(run["id"], nodes)
        found = dict(httpx.get(f"{prefect_server}/flow_runs/{run['id']}/graph-v2").json()["nodes"])
        name = {id: node["label"].rpartition("-")[0] for id, node in found.items()}
        return {name[id]: {name[up["id"]] for up in node["parents"]} for id, node in found.items()}

    edges = graph(analyse(direct=False), 13)
    assert edges["ingest"] == set()
    assert edges["fit-block"] == {"ingest", "split"}
    assert edges["fit"] == {"ingest", "split", "fit-block"}
    assert edges["covariance"] == {"ingest", "naive", "split", "fit"}
    assert {"covariance", "refine", "select_k"} <= edges["project"]
    assert "project" in edges["infer"]
    partly_cached = graph(analyse(direct=False, alpha=0.1), 10)
    assert partly_cached["covariance"] == edges["covariance"]
    assert partly_cached["infer"] == edges["infer"]


def test_as_a_subflow_with_mapped_blocks_then_cached_tasks(confounded_csv, tmp_path):
    from prefect import flow, get_client
    from prefect.client.schemas.filters import ArtifactFilter

    from ghive.flows.analysis import analysis

    frame = pd.read_csv(confounded_csv).rename(columns={"x1": "<b>[x](y)"})
    settings = {"table": frame, "responses": "y*", "covariates": ["<b>[x](y)", "x2"], "k": 2}
    settings |= {"block_size": 4, "store": tmp_path, "out": tmp_path / "out.csv"}

    @flow
    def mine():
        return {name: [analysis(settings, return_state=True)] for name in ("first", "second")}

    (first,), (second,) = mine().values()
    summary = first.result()
    whole = {(stage, "Completed"): 1 for stage in summary.stages}
    blocks = {("naive-block", "Completed"): 3, ("fit-block", "Completed"): 6}
    assert task_states(first.state_details.flow_run_id, 19) == whole | blocks
    cached = {(stage, "Cached"): 1 for stage in summary.stages}
    assert task_states(second.state_details.flow_run_id, 10) == cached
    assert len(pd.read_csv(tmp_path / "out.csv")) == 12 * 3

    with get_client(sync_client=True) as client:
        run = client.read_flow_run(first.state_details.flow_run_id)
        only = ArtifactFilter(flow_run_id={"any_": [run.id]})
        (artifact,) = client.read_artifacts(artifact_filter=only)
    assert run.parent_task_run_id is not None
    assert len(json.dumps(run.parameters)) < 2000  # the data stays off the server
    assert "Method: refined" in artifact.data
    assert r"\<b\>\[x\](y)" in artifact.data
