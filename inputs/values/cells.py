"""Turn cells of text into numbers, missing values and labels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ghive.inputs.values.names import Names
from ghive_lib.errors import InputError
from ghive_lib.wording import quote

_MISSING = pa.array(
    ["", ".", "NA", "na", "N/A", "n/a", "N/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"],
    pa.large_string(),
)
_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity|nan)$"
_COMMA_NUMBER = r"(?i)^[-+]?\d*,\d+(e[-+]?\d+)?$"
_SPACES = r"[ '\x{a0}\x{202f}\x{2009}\x{2019}]"


def _grouped(mark: str, decimals: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+{decimals}$"


def _one_group(mark: str) -> str:
    return rf"^[-+]?[1-9]\d{{0,2}}{mark}\d{{3}}$"


@dataclass(frozen=True)
class Parsed:
    """`numbers` is NaN at missing cells and labels; `codes` points into `labels`, or is -1."""

    numbers: np.ndarray
    codes: np.ndarray | None = None
    labels: tuple[str, ...] = ()


class NumberReader:
    """Parses one file's cells, then says whether its decimal mark was beyond doubt."""

    def __init__(self, name: str, decimal: str, point_may_group: bool) -> None:
        self._name = name
        self._decimal = decimal
        self._point_may_group = point_may_group
        self._has_gaps, self._shown_by = False, ""
        self._examples: dict[str, str] = {}

    def parse(self, cells: pa.Array, where: Callable[[int], str]) -> Parsed:
        """`where` describes the place of a cell, given its position in `cells`."""
        if self._decimal != "comma" and (numbers := self._cast(cells)) is not None:
            self._watch_marks(cells, where, commas=False)
            return Parsed(numbers)
        encoded = pc.dictionary_encode(cells)
        at = encoded.indices.to_numpy()
        words = pc.utf8_trim_whitespace(encoded.dictionary)
        plain = self._plain(words, lambda word: where(int(np.argmax(at == word))))
        is_number = pc.match_substring_regex(plain, _NUMBER)
        numbers = pc.if_else(is_number, plain, None).cast(pa.float64())
        is_label = pc.invert(pc.or_(is_number, pc.is_in(words, _MISSING)))
        values = numbers.to_numpy(zero_copy_only=False)[at]
        if not is_label.true_count:
            return Parsed(values)
        mask = is_label.to_numpy(zero_copy_only=False)
        codes = np.where(mask, np.cumsum(mask) - 1, -1)[at]
        return Parsed(values, codes, tuple(words.filter(is_label).to_pylist()))

    def _cast(self, cells: pa.Array) -> np.ndarray | None:
        """The quick way, for cells that are all plain numbers or missing."""
        while True:
            if self._has_gaps:
                cells = pc.if_else(pc.is_in(cells, _MISSING), None, cells)
            try:
                # Arrow's failures are slow, so try a few cells before all of them.
                cells[:256].cast(pa.float64())
                return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
            except pa.ArrowInvalid:
                if self._has_gaps:
                    return None
                self._has_gaps = True

    def _plain(self, words: pa.Array, where: Callable[[int], str]) -> pa.Array:
        """Rewrite numbers with a decimal point and no grouping."""
        words = pc.replace_substring(words, "\N{MINUS SIGN}", "-")
        words = _remove(words, _grouped(_SPACES, r"([.,]\d+)?"), _SPACES)
        self.learn_marks(words, where)
        if self._decimal == "point":
            return _remove(words, _grouped(",", r"(\.\d*)?"), ",")
        if self._decimal == "comma":
            words = _remove(words, _grouped(r"\.", r"(,\d*)?"), r"\.")
        self._watch_marks(words, where, commas=True)
        with_comma = pc.match_substring_regex(words, _COMMA_NUMBER)
        return pc.if_else(with_comma, pc.replace_substring(words, ",", "."), words)

    def learn_marks(self, words: pa.Array, where: Callable[[int], str]) -> None:
        """Take the decimal mark from a number that leaves no doubt, such as 1,252.49."""
        if self._decimal != "auto":
            return
        for decimal, mark, other in (("point", ",", r"\."), ("comma", r"\.", ",")):
            grouped = _grouped(mark, rf"({other}\d+)?")
            if not (example := _example(words, where, grouped, unless=_one_group(mark))):
                continue
            self._shown_by = example
            # What came before was read with that mark as a decimal one.
            if any(("comma" if mark == "," else "point") in kind for kind in self._examples):
                raise self._doubt(self._shown_by)
            self._decimal = decimal
            return

    def _watch_marks(self, words: pa.Array, where: Callable[[int], str], commas: bool) -> None:
        """Keep the first example of each way of writing a number."""
        if self._decimal == "point":
            return

        def keep(kind: str, pattern: str, unless: str | None = None) -> None:
            if kind not in self._examples and (example := _example(words, where, pattern, unless)):
                self._examples[kind] = example

        if _contains(words, b"."):
            words_are_clear = (
                not (self._point_may_group or commas) and "comma" not in self._examples
            )
            if words_are_clear:
                keep("any point", r"\d\.|\.\d")
            else:
                keep("point", r"(?i)^[-+]?\d*\.\d+(e[-+]?\d+)?$", _one_group(r"\."))
                keep("point or group", _one_group(r"\."))
        if commas:
            keep("comma", _COMMA_NUMBER, _one_group(","))
            keep("comma or group", _one_group(","))

    def _doubt(self, example: str) -> InputError:
        return InputError(
            f"{self._name} has {example}, where a mark may separate thousands or decimals. Give "
            "--decimal point if the file writes numbers as 1,234.5, or --decimal comma for 1.234,5."
        )

    def settle(self) -> None:
        """Refuse the file if a number could have been meant in two ways."""
        seen = self._examples
        comma = seen.get("comma") or seen.get("comma or group")
        point = seen.get("point") or seen.get("point or group") or seen.get("any point")
        if self._decimal == "comma":
            if point:
                raise InputError(
                    f"{self._name} has {point}, which does not fit "
                    f"{self._shown_by or '--decimal comma'}. Use one decimal mark throughout."
                )
            return
        if "comma or group" in seen and "comma" not in seen:
            raise self._doubt(seen["comma or group"])
        if self._point_may_group and "point or group" in seen and "point" not in seen:
            raise self._doubt(seen["point or group"])
        if comma and point:
            raise InputError(
                f"{self._name} has both {comma} and {point}. Use one decimal mark throughout; if "
                "the other separates thousands, say which is which with --decimal comma or point."
            )


def _example(words: pa.Array, where: Callable[[int], str], pattern: str, unless: str | None) -> str:
    """The first word that fits `pattern` and not `unless`, with its place; or "" if none does."""
    found = pc.match_substring_regex(words, pattern)
    if unless and found.true_count:
        found = pc.and_not(found, pc.match_substring_regex(words, unless))
    if not found.true_count:
        return ""
    at = pc.index(found, True).as_py()
    return f"{quote(words[at].as_py())} ({where(at)})"


def _contains(words: pa.Array, byte: bytes) -> bool:
    data = words.buffers()[2]
    return data is not None and bool((np.frombuffer(data, np.uint8) == ord(byte)).any())


def _remove(words: pa.Array, shape: str, mark: str) -> pa.Array:
    fits = pc.match_substring_regex(words, shape)
    if not fits.true_count:
        return words
    return pc.if_else(fits, pc.replace_substring_regex(words, mark, ""), words)


class MissingCodes:
    """Codes for a missing value, for all columns or for some."""

    def __init__(self, items: tuple[str, ...]) -> None:
        parts = (item.rpartition("=") for item in items)
        self._codes = [(name.strip() if eq else None, code.strip()) for name, eq, code in parts]

    def require_columns(self, known: Names) -> None:
        for pattern, _ in self._codes:
            if pattern is not None and not known.match(pattern):
                known.find(pattern, "--na-values")

    def of(self, name: str) -> set[str]:
        """The codes of one column, in lower case."""
        return {code.casefold() for code, (applies,) in self.for_columns([name]) if applies}

    def for_columns(self, names: list[str]) -> list[tuple[str, np.ndarray]]:
        """Each code, with a mask of the `names` that it applies to."""
        masks = []
        lookup = Names(names, "") if self._codes else None
        for pattern, code in self._codes:
            mask = np.full(len(names), pattern is None)
            if pattern and lookup:
                mask[lookup.match(pattern)] = True
            masks.append((code, mask))
        return masks


def is_code(parsed: Parsed, code: str) -> np.ndarray:
    """Which cells equal `code`: as numbers (7 is 7.0), or as text in any letter case."""
    try:
        return parsed.numbers == float(code.replace(",", "."))
    except ValueError:
        if parsed.codes is None:
            return np.zeros(parsed.numbers.shape, dtype=bool)
        same = [label.casefold() == code.casefold() for label in parsed.labels]
        return np.array([*same, False])[parsed.codes]


def as_text(value: object) -> str:
    """A cell as text that parses back to the same number; 7.0 gives "7"."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", errors="replace")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else repr(float(value)).removesuffix(".0")
    return str(value)
