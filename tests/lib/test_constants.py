"""The manual's maps of the library name what is there."""

import pkgutil
import re
from ast import literal_eval
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
CONSTANTS = (ROOT / "docs/constants.md").read_text()


def listed_constants():
    module = None
    for line in CONSTANTS.split("\n## ")[0].splitlines():
        if line.startswith(("| `", "| | `")):
            place, names, values = (cell.strip() for cell in line.split("|")[1:4])
            module = place.strip("`") or module
            names = re.findall(r"`(\w+)`", names)
            yield from zip([module] * len(names), names, literal_eval(f"[{values}]"), strict=True)


def test_each_constant_has_the_value_that_the_manual_gives():
    listed = list(listed_constants())
    assert len(listed) > 50
    for module, name, value in listed:
        found = pkgutil.resolve_name(f"ghive_lib.{module}:{name}")
        np.testing.assert_allclose(found, value, rtol=1e-4, err_msg=name)


def test_each_benchmark_that_is_named_exists():
    for script, case in set(re.findall(r"`(\w+\.py) ?([\w-]*)`", CONSTANTS)):
        text = (ROOT / "benchmarks" / script).read_text()
        text += (ROOT / "benchmarks/planting.py").read_text() * (script == "scoreboard.py")
        assert all(word in text for word in case.split("-")), (script, case)


def test_each_formula_leads_to_a_documented_function():
    names = re.findall(r"`(\w+\.\w+\.[\w.]+)`", (ROOT / "docs/method.md").read_text())
    assert len(names) > 30
    for name in names:
        assert pkgutil.resolve_name(f"ghive_lib.{name}").__doc__, name
