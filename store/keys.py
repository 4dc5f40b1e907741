"""What a key is made of, and how two keys differ."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ghive.store.files import digest_of, restored


@dataclass(frozen=True)
class Recipe:
    """Everything that determines an artifact. Paths, times and resources are not in it."""

    stage: str
    module: str  # where the stage was computed; only `stage` is used to find it again
    code: dict[str, str]  # module -> hash of its source
    params: dict[str, Any] = field(default_factory=dict)
    inputs: dict[str, str] = field(default_factory=dict)  # name -> address of another artifact
    data: dict[str, str] = field(default_factory=dict)  # outside file -> hash of its content

    @classmethod
    def stored(cls, document: dict[str, Any]) -> "Recipe":
        """A recipe that keeps the key it was written with, whatever fields a Recipe has today."""
        recipe = restored(cls, document)
        vars(recipe)["document"] = document
        return recipe

    @cached_property
    def document(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def key(self) -> str:
        return digest_of(self.document)[:32]

    @property
    def address(self) -> str:
        return f"{self.stage}/{self.key}"

    def changes_since(self, old: "Recipe") -> list[str]:
        """Why this key is not the old one, in phrases such as "k: 2 -> 3"."""
        reasons = [f"{name}: its content changed" for name in differing(old.data, self.data)]
        reasons += [
            f"{name}: {in_words(old.params.get(name))} -> {in_words(self.params.get(name))}"
            for name in differing(old.params, self.params)
        ]
        if modules := differing(old.code, self.code):
            more = f" and {len(modules) - 3} more" if len(modules) > 3 else ""
            reasons.append(f"code changed: {', '.join(modules[:3])}{more}")
        if stages := differing(old.inputs, self.inputs):
            reasons.append(f"follows {', '.join(stages)}")
        return reasons


def differing(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [name for name in {**old, **new} if old.get(name) != new.get(name)]


def in_words(value: Any) -> str:
    """A setting as a user would type it."""
    if value is None or value in ([], {}, ()):
        return "none"
    if isinstance(value, list | tuple):
        return ",".join(in_words(item) for item in value)
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
