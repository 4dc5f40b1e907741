"""The search's whole state as a Dataset, from which it carries on to the same bits."""

from itertools import count
from typing import Any

import numpy as np
import xarray as xr

from ghive_lib.data.weights import Weights
from ghive_lib.factors.candidate import Candidate
from ghive_lib.factors.model import Variational
from ghive_lib.factors.sweep import Iteration

_LARGE = 2**20  # values in an array that is not copied into the common vector


def snapshot(candidates: list[Candidate], weights: Weights) -> xr.Dataset:
    """Flat vectors, and a layout that says how to cut them up again."""
    pieces: list[np.ndarray] = []

    def put(arrays: Any) -> list[list[int]] | None:
        if arrays is None:
            return None
        pieces.extend(np.ravel(array) for array in arrays)
        return [list(np.shape(array)) for array in arrays]

    layout = [
        {
            "counts": [each.k, each.nodes, each.sweeps, int(each.careful)],
            "progress": put([each.fraction, each.gain]),
            "proposal": put(each.proposal),
            "best": put(None if each.best is None else [*each.best.state, *each.best[1:]]),
            "ends": put(each.ends),
            "moves": put(each.moves),
        }
        for each in candidates
    ]
    attrs = {"layout": layout, "weights": put([each.astype(float) for each in weights])}
    about = {"description": "the refit's working arrays; attribute 'layout' has their shapes"}
    apart = [at for at, each in enumerate(pieces) if len(each) >= _LARGE or each.dtype != float]
    small = np.concatenate([each for at, each in enumerate(pieces) if at not in apart])
    variables = {f"apart_{at}": (f"value_{at}", pieces[at], about) for at in apart}
    return xr.Dataset({"state": ("value", small, about), **variables}, attrs=attrs)


def restore(saved: xr.Dataset) -> tuple[list[Candidate], Weights]:
    remaining, places = saved["state"].values, count()

    def take(shapes: list[list[int]] | None) -> list[Any]:
        nonlocal remaining
        arrays = []
        for shape in shapes or ():
            size, name = int(np.prod(shape)), f"apart_{next(places)}"
            if name in saved:
                piece = saved[name][:].values  # through a slice, so that `saved` keeps no copy
            else:
                piece, remaining = remaining[:size].copy(), remaining[size:]
            arrays.append(piece.reshape(shape) if shape else float(piece[0]))
        return arrays

    candidates = []
    for entry in saved.attrs["layout"]:
        k, nodes, sweeps, careful = entry["counts"]
        fraction, gain = take(entry["progress"])
        proposal, best, ends, moves = (
            take(entry[n]) for n in ("proposal", "best", "ends", "moves")
        )
        iteration = Iteration(Variational(*best[:3]), *best[3:]) if best else None
        state = Variational(*proposal) if proposal else None
        progress = nodes, sweeps, fraction, gain, bool(careful)
        candidates.append(Candidate(k, state, iteration, *progress, ends, moves))
    of_samples, response, sample, of_cells = take(saved.attrs["weights"])
    return candidates, Weights(of_samples, response.astype(int), sample.astype(int), of_cells)
