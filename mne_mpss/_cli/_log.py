"""What a run tells its user, kept for the report as well."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from mne.utils import logger

from ..report import Context


class RunLog(Context):
    """Gathers the context of a report while the run goes on."""

    def note(self, *sentences: str) -> None:
        """Log and keep each choice that is new."""
        for sentence in map(storable, sentences):
            if sentence not in self.choices:
                self.choices.append(sentence)
                logger.info(sentence)

    def step(self, sentence: str) -> None:
        """Note a step that also belongs in the methods paragraph."""
        self.note(sentence)
        if storable(sentence) not in self.methods:
            self.methods.append(storable(sentence))


@contextmanager
def run_log(prefix: str = "") -> Iterator[RunLog]:
    """Start a log, which prints each distinct warning as one line."""
    log = RunLog()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = storable(" ".join(str(message).split()))
        if text not in log.cautions:
            log.cautions.append(text)
            print(f"Warning: {prefix}{text}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", RuntimeWarning)
        warnings.showwarning = show
        yield log


def storable(text: str) -> str:
    """Mend file names that are not in the system's encoding, which a report could not hold."""
    return text.encode(errors="surrogateescape").decode(errors="replace")
