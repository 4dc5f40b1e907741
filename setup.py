"""Maps the top-level folders into `ghive`, since Prefect users have flows/ and tasks/ already."""

from setuptools import find_packages, setup

FOLDERS = {f"ghive.{name}": name for name in ("cli", "flows", "tasks", "inputs", "report", "store")}
FOLDERS |= {"ghive": "api", "ghive_lib": "ghive_lib"}

inner = [f"{top}.{name}" for top, folder in FOLDERS.items() for name in find_packages(folder)]
setup(package_dir=FOLDERS, packages=[*FOLDERS, *inner])
