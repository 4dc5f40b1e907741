"""Arrays as base64 text for the page's scripts: a quarter of the size of JSON numbers."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps

NUMBER_BYTES = 4  # of the page


def numbers(values: np.ndarray) -> str:
    """The upper three bytes of each single-precision float, rounded: over four digits."""
    with np.errstate(over="ignore"):
        single = np.ascontiguousarray(values, "<f4").ravel()
    bits = (single.view("<u4") + np.isfinite(single).astype("<u4") * 0x80).astype("<u4")
    return small(bits.view("u1").reshape(-1, 4)[:, 1:])


def probabilities(values: np.ndarray) -> str:
    """As log10, since single precision would turn a p-value of 1e-50 into zero."""
    with np.errstate(divide="ignore"):
        return numbers(np.log10(values))


def small(values: np.ndarray) -> str:
    """Whole numbers from 0 to 255."""
    return base64.b64encode(values.astype("u1").tobytes()).decode()


def texts(values: np.ndarray) -> dict[str, Any]:
    """A column of a few distinct texts."""
    codes, distinct = pd.factorize(values, sort=True)
    return {"codes": small(codes), "texts": [*distinct]}


def size_of(data: Any) -> int:
    """The bytes that it takes in a page, where Jinja writes each of <>&' as an escape of six."""
    return len(htmlsafe_json_dumps(data))
