"""What a collection remembers besides its model and its verdicts, and what it tells the user."""

from __future__ import annotations

import json
import logging
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

logger = logging.getLogger(__name__)

HISTORY = "history.json"
_MOST_EVENTS = 100


@dataclass
class History:
    """Plain data that JSON can hold.

    :param settings: From ``LiveRequest.settings``.
    :param version: Of the package that made the verdicts.
    :param fit: The number of the model in use, from 1.
    :param fit_due: The number of picks at which the next fit is made.
    :param failed_at: The number of picks at which a fit last failed.
    :param unknown: How many picks came since the last fit in files that its model does not know.
    :param patience: The share of all picks that those must reach to bring a fit forward.
    :param is_fitted: Whether the model was fitted here, and not given.
    :param warnings: Of the last fit.
    :param maps: The figures of each fit's map, with its ``fit`` and its ``picks``.
    :param events: Each with its ``time``, its ``text`` and ``is_warning``.
    :param warned: The last fit under which each kind of warning was given.
    :param optics: The optics groups that have been seen.
    :param left_out: Why, for each file that cannot be taken.
    :param stacks: What ``StackVersions`` knows.
    """

    settings: dict[str, object]
    version: str = ""
    suffix: str = ""
    fit: int = 0
    fit_due: int = 0
    failed_at: int = 0
    unknown: int = 0
    patience: float = 0.0
    is_fitted: bool = False
    warnings: list[str] = field(default_factory=list)
    maps: list[dict[str, Any]] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    warned: dict[str, int] = field(default_factory=dict)
    optics: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    stacks: dict[str, list[int]] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> History | None:
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / HISTORY).read_bytes()))
        return None

    def write(self, folder: Path) -> None:
        (folder / HISTORY).write_text(json.dumps(vars(self)))

    def say(self, text: str, level: int = logging.INFO) -> None:
        """Log an event, and keep it for the report."""
        logger.log(level, "%s", text)
        event = {"time": time.time(), "text": text, "is_warning": level >= logging.WARNING}
        self.events = [*self.events[1 - _MOST_EVENTS :], event]

    def warn(self, warning: str, of: Path | None = None) -> None:
        """Give a warning, unless this fit has had one that differs only in its numbers.

        :param of: The file that it is about. Warnings about all picks have their own place in the
            report, and are only logged.
        """
        kind = re.sub(r"[\d.,]+", "", warning)
        if self.warned.get(kind) != self.fit:
            self.warned[kind] = self.fit
            if of:
                self.say(f"{of.name}: {warning}", logging.WARNING)
            else:
                logger.warning("%s", warning)
