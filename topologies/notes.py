"""What the user should be told about a scenario, gathered while it is read."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    """The assumptions and warnings so far. One that comes up again, as in a series of files, is kept once.

    Attributes:
        assumed: A phrase for each thing that the source left open, such as "packets of 500 bytes".
        minor: Those of `assumed` that change no result, such as how a node got its name.
        warnings: A message for each thing that is valid, but probably a mistake.
    """

    assumed: list[str] = field(default_factory=list)
    minor: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def assume(self, phrase: str) -> None:
        """Notes an assumption that changes a run's result."""
        if phrase not in self.assumed:
            self.assumed.append(phrase)

    def assume_minor(self, phrase: str) -> None:
        """Notes an assumption that changes no result, or that a run shows anyway."""
        self.assume(phrase)
        self.minor.add(phrase)

    def warn(self, message: str) -> None:
        """Notes a probable mistake. The message names the key that fixes it."""
        if message not in self.warnings:
            self.warnings.append(message)
