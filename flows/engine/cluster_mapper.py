"""A `Runtime` mapper that spreads blocks of work over a Dask cluster."""

import itertools
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from distributed import Client, Future

Item = TypeVar("Item")
Result = TypeVar("Result")

# Dask spends about a millisecond on each task, so small items travel in batches.
_LARGEST_BATCH = 8
_BATCHES_AHEAD = 2  # for each worker thread: one running and one waiting


def spread(
    client: "Client", function: Callable[[Item], Result], items: Sequence[Item]
) -> Iterator[Result]:
    """Yield `function(item)` in order, with only a few in flight."""
    import cloudpickle

    call = uuid.uuid4().hex
    # One task holds the function, and each worker fetches a copy for all its batches. Unlike
    # scattered data, the scheduler can make it again if the workers that held it die.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(cloudpickle.loads, cloudpickle.dumps(function), key=f"share-{call}")

    # Left alone, Dask would queue every batch on the one worker that has the function.
    slots = [worker for worker, threads in client.nthreads().items() for _ in range(threads)]
    places = itertools.cycle(slots or [None])
    ahead = _BATCHES_AHEAD * max(len(slots), 1)
    size = min(max(len(items) // (2 * ahead), 1), _LARGEST_BATCH)
    pending: deque[Future] = deque()
    try:
        for start in range(0, len(items), size):
            place = next(places)
            pending.append(
                client.submit(
                    _apply,
                    shared,
                    cloudpickle.dumps(items[start : start + size]),
                    key=(f"blocks-{call}", start),
                    workers=place,
                    allow_other_workers=place is not None,
                )
            )
            if len(pending) > ahead:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        for future in (*pending, shared):
            future.release()


def _apply(function: Callable[[Any], Result], batch: bytes) -> list[Result]:
    """The batch comes as bytes, since Dask would read tuples in it as keys or calls."""
    import cloudpickle

    return [function(item) for item in cloudpickle.loads(batch)]
