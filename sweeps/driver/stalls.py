"""The driver's list of the jobs that have stalled, for the progress display and `adaq status`."""

from collections.abc import Callable, Hashable

import cluster
from adaq.errors.locations import at
from sweeps.driver.progress import duration


class Stalls:
    """`limited` is whether a stalled job will fail by itself."""

    def __init__(self, tell: Callable[[str], None], *, limited: bool) -> None:
        self._tell, self._limited = tell, limited
        self.sentences: dict[Hashable, str] = {}

    def take(self, event: cluster.Event, name: Callable[[Hashable], str | None]) -> None:
        """Keep the list up to date with any event, and tell the user of each new stall."""
        match event:
            case cluster.Late(key, quiet, place) if quiet >= cluster.STALLED_SECONDS and name(key):
                sentence = f"{name(key)}: no progress for {duration(quiet)}{at(place)}."
                if key not in self.sentences:
                    advice = " With --stall-seconds S, it would fail after S seconds."
                    self._tell(f"Stalled: {sentence}{'' if self._limited else advice}")
                self.sentences[key] = sentence
            case cluster.Lost(keys):
                self.forget(*keys)
            case cluster.Late() | cluster.Progress() | cluster.Finished() | cluster.Failed():
                self.forget(event.key)

    def forget(self, *keys: Hashable) -> None:
        for key in keys:
            self.sentences.pop(key, None)
