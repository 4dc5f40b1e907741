"""What ingest tells the user."""

from dataclasses import dataclass, field


@dataclass
class Log:
    """Sentences stored with the artifact. They name no file: a renamed file is the same input."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
