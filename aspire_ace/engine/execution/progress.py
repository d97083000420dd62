"""The progress of a pass: a bar on a terminal, and elsewhere a plain line now and then."""

from __future__ import annotations

import logging
import sys
from time import monotonic

from tqdm import tqdm

logger = logging.getLogger(__name__)

LINE_SECONDS = 30


class Progress:
    """Counts ``n`` up to ``total``. Without a label it shows nothing."""

    def __init__(self, label: str, total: int) -> None:
        self.n, self._label, self._total = 0, label, total
        self._started = self._last_line = monotonic()
        self._bar = None
        if label and sys.stderr is not None and sys.stderr.isatty():
            layout = "{desc:<22}{percentage:3.0f}%|{bar:30}| {elapsed}<{remaining}"
            self._bar = tqdm(desc=label, total=total, bar_format=layout)

    def update(self, count: int = 1) -> None:
        self.n += count
        if self._bar is not None:
            self._bar.update(count)
        elif 0 < self.n < self._total and monotonic() - self._last_line >= LINE_SECONDS:
            self._last_line = monotonic()
            left = (self._last_line - self._started) * (self._total / self.n - 1)
            self._say(f"{100 * self.n // self._total}%, about {tqdm.format_interval(left)} left")

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        elif failure is None and self._last_line > self._started:
            self._say(f"done in {tqdm.format_interval(monotonic() - self._started)}")

    def _say(self, state: str) -> None:
        if not self._label:
            return
        if _log_is_shown():
            logger.info("%s: %s", self._label, state)
        elif sys.stderr is not None:
            print(f"{self._label}: {state}", file=sys.stderr, flush=True)


def _log_is_shown() -> bool:
    """Whether a line of the log reaches the user. ASPIRE's log file does not count."""
    source: logging.Logger | None = logger if logger.isEnabledFor(logging.INFO) else None
    while source is not None:
        for handler in source.handlers:
            unseen = isinstance(handler, logging.FileHandler | logging.NullHandler)
            if handler.level <= logging.INFO and not unseen:
                return True
        source = source.parent if source.propagate else None
    return False
