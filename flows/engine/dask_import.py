"""Where Dask is installed, xarray imports it to check the type of the first array that it gets.

That is slow, and ghive gives xarray no Dask arrays. A user's program may, so only the `ghive`
command, which has its process to itself, hides it.
"""

import sys


def hide_dask() -> None:
    sys.modules.setdefault("dask", None)  # type: ignore[arg-type]


def reveal_dask() -> None:
    if "dask" in sys.modules and sys.modules["dask"] is None:
        del sys.modules["dask"]
