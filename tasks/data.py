"""Hand the ingested data to the library, within the memory budget."""

from ghive.tasks.job import Block, Job
from ghive_lib.data import Data
from ghive_lib.runtime import Runtime, threads_within
from ghive_lib.tiling import response_groups

MATRICES = ("y", "trials")
_RESIDENT_SHARE = 0.25  # of the budget; the rest is for the blocks being worked on


def load_data(job: Job) -> Data:
    """The data, with y in memory if it is small and stays here, else as a reference to disk."""
    ingest, held = job.input("ingest"), job.workspace.held
    name = f"{ingest.key}, resident: {bool(_resident_bytes(job))}"
    if name not in held:
        held.clear()
        arrays = [ingest.array(name) for name in MATRICES if name in ingest.variables]
        with job.workspace.storage():
            matrices = [array.read() for array in arrays] if _resident_bytes(job) else arrays
        held[name] = Data.from_dataset(job.load("ingest", without=MATRICES), *matrices)
    return held[name]


def runtime(job: Job, *, in_block: bool = False) -> Runtime:
    """Threads, cluster and progress. Within a block the flow sees to the last two."""
    workspace = job.workspace
    threads = threads_within(workspace.memory - _resident_bytes(job), *sizes(job))
    threads = min(threads, workspace.threads or threads)
    if in_block:
        return Runtime(threads=threads)
    return Runtime(threads=threads, mapper=workspace.mapper, progress=workspace.progress)


def response_blocks(job: Job) -> list[Block]:
    n_samples, n_responses, _ = sizes(job)
    groups = response_groups(n_samples, n_responses, job.workspace.block_size)
    return [{"start": int(group.start), "stop": int(group.stop)} for group in groups]


def sizes(job: Job) -> tuple[int, int, int]:
    variables = job.input("ingest").variables
    n_samples, n_responses = variables["y"]["shape"]
    return n_samples, n_responses, variables["term"]["shape"][0]


def _resident_bytes(job: Job) -> int:
    workspace, ingest = job.workspace, job.input("ingest")
    if workspace.mapper or workspace.on_worker:
        return 0
    size = sum(ingest.array(name).nbytes for name in MATRICES if name in ingest.variables)
    return size if size <= _RESIDENT_SHARE * workspace.memory else 0
