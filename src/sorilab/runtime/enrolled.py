"""What `enroll` tells its user."""

from dataclasses import dataclass

_AMPLE_SECONDS = 5


@dataclass(frozen=True)
class Enrolled:
    """As text, it is what the command prints. The `advice` goes to standard error."""

    name: str
    recordings: int
    """Of those just given, how many were used."""
    added: bool = False
    seconds: float | None = None
    """Of a speaker's speech, in their whole enrolment."""

    @property
    def advice(self) -> str:
        if self.seconds is None:
            return ""
        more = "more words, and " * (self.seconds < _AMPLE_SECONDS)
        return (
            f"The enrolment holds {self.seconds:.1f} s of speech. A claim needs about 3 s, and one "
            f"word is often undecided. To be missed less, `enroll --add` {more}recordings of "
            "another day."
        )

    def __str__(self) -> str:
        if self.added:
            return f"Added {self.recordings} recording(s) to {self.name}."
        return f"Enrolled {self.name} from {self.recordings} recording(s)."
