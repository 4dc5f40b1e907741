"""Choose the family from the responses' values, and refuse where they leave it in doubt."""

import numpy as np

from ghive.inputs.log import Log
from ghive.inputs.options import IngestOptions
from ghive.inputs.readers.table import as_text
from ghive.inputs.responses import Profile
from ghive.inputs.spool import Matrix
from ghive_lib.errors import InputError
from ghive_lib.families import family_named
from ghive_lib.wording import listing, quote

# Surveys code "refused" and "don't know" so.
_NON_ANSWERS = {7, 8, 9, 77, 88, 97, 98, 99, 777, 888, 999, 7777, 9999, -1, -7, -8, -9, -99, -999}
_MOST_INSPECTED = 200


def choose_family(
    matrix: Matrix,
    profile: Profile,
    names: list[str],
    options: IngestOptions,
    counts_as: str,
    log: Log,
) -> str:
    """`profile` is of the values as read; responses that `matrix` recodes are binary."""
    recoded = np.zeros(len(names), dtype=bool) if matrix.ones is None else ~np.isnan(matrix.ones)
    varies = profile.low < profile.high
    binary = recoded | (varies & profile.two_valued & (profile.low == 0) & (profile.high == 1))
    counts = varies & ~binary & profile.whole & (profile.low >= 0)
    other = varies & ~binary & ~counts

    def some(mask: np.ndarray) -> str:
        return listing((names[at] for at in np.flatnonzero(mask)), 3)

    if options.family != "auto":
        family = family_named(options.family)
        if family.takes_trials and not options.trials:
            _refuse_codes(matrix, (counts | other) & profile.whole, names, binary=True)
        if family.is_count and recoded.any():
            raise InputError(
                f"The response {some(recoded)} has labels, not counts. Leave it out with "
                "--exclude, or choose --family binomial."
            )
        return family.name
    if options.trials:
        return _state("binomial", "trials were given", log)
    if not (varies | recoded).any():
        raise InputError(f"Every response is constant or empty: {listing(names)}. Name others.")
    if options.size_factors and not recoded.any():
        return _state(counts_as, "size factors were asked for", log)
    if not (counts.any() or other.any()):
        return _state("binomial", "every response is binary", log)
    _refuse_codes(matrix, (counts | other) & profile.whole, names, binary=False)
    if not other.any() and not recoded.any() and _are_rare_counts(profile, binary, counts):
        return _state(counts_as, "every response is a non-negative integer", log)
    if not (binary.any() or counts.any()):
        zeros = profile.at_low[profile.low == 0].sum() / profile.observed.sum()
        if np.nanmin(profile.low) >= 0 and (zeros > 0.05 or options.offset):
            log.warnings.append(
                "The responses are never negative and may be fractional counts. If they are, "
                f"give --family {counts_as}."
            )
        return _state("gaussian", "the responses have fractional or negative values", log)

    kinds = {"binary": binary, "counts": counts, "fractional or negative": other}
    found = "; ".join(f"{kind}: {some(mask)}" for kind, mask in kinds.items() if mask.any())
    raise InputError(
        f"The responses are of mixed kinds ({found}), and one run has one family. Choose it with "
        f"--family ({counts_as} accepts fractional counts), leave some out with --exclude, or "
        "give codes for missing answers to --na-values."
    )


def _state(family: str, reason: str, log: Log) -> str:
    log.notes.append(f"Chose the {family} family because {reason}; --family overrides this.")
    return family


def _are_rare_counts(profile: Profile, binary: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the 0/1 responses among counts may be counts that never reached 2."""
    if not binary.any():
        return True
    mean = profile.at_high[binary] / profile.observed[binary]
    log_chance = profile.observed[binary] * (np.log1p(mean) - mean)  # of no 2, under Poisson
    many = counts.sum() >= min(max(binary.sum(), 3), 20)
    return bool(many and np.mean(log_chance < np.log(1e-6)) < 0.01)


def _refuse_codes(matrix: Matrix, suspects: np.ndarray, names: list[str], binary: bool) -> None:
    """Refuse yes/no answers coded 1/2, or with codes such as 7 and 9 for no answer."""
    inspected = np.flatnonzero(suspects)
    inspected = inspected[:: max(1, len(inspected) // _MOST_INSPECTED)]
    coded: dict[str, set[float]] = {}
    for at in inspected:
        column = matrix.floats(slice(None), slice(at, at + 1))
        values = set(np.unique(column[~np.isnan(column)]).tolist())
        answers = values - _NON_ANSWERS | ({-1.0} if values == {-1, 1} else set())
        if answers in ({0, 1}, {1, 2}, {-1, 1}):
            coded[names[at]] = values
    # Among many counts, a few take just these values by chance.
    if not coded or (not binary and 2 * len(coded) < len(inspected)):
        return
    name, values = next(iter(coded.items()))
    codes = sorted(set().union(*(v for v in coded.values() if v != {-1, 1})) & _NON_ANSWERS)
    remedies = [f"--na-values={','.join(map(as_text, codes))} for no answer"] if codes else []
    if any(0 not in each for each in coded.values()):
        remedies.append("--positive with the code that means yes")
    raise InputError(
        f"The response {quote(name)} has only the values {', '.join(map(as_text, sorted(values)))}"
        f", which look like survey codes. Give {' and '.join(remedies)}; or, if they are counts "
        "or scores, choose another --family."
    )
