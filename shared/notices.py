"""Warnings that are logged when they arise and also end up in the flight's results."""

import structlog

# A broken camera warns at every frame; the list that goes over the radio must stay short.
MAX_LISTED = 100

log = structlog.get_logger()


class Notices:
    def __init__(self) -> None:
        self._listed: list[str] = []
        self._unlisted = 0

    def warn(self, text: str) -> None:
        if text in self._listed:
            return
        log.warning(text)
        if len(self._listed) < MAX_LISTED:
            self._listed.append(text)
        else:
            self._unlisted += 1

    def all(self) -> tuple[str, ...]:
        more = [f"{self._unlisted} more warnings are in the log"] if self._unlisted else []
        return (*self._listed, *more)
