"""What a reader has to say about a file, kept so that a report can repeat it."""

from dataclasses import dataclass, field

from covbsm_utils.errors import warn


@dataclass(frozen=True)
class Notes:
    """Sentences on how files were read. The `doubts` among them were also given as warnings."""

    sentences: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        """Note something that the user need not act on."""
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        """Note a guess or a loss that can change the answer, and warn of it."""
        self.sentences.append(sentence)
        self.doubts.append(sentence)
        warn(sentence)
