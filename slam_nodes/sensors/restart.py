"""Notices a recording that loops or restarts."""

STEP_BACK = 5.0  # s; some drivers' stamps step back by up to a second
CONFIRMATIONS = 3


class RestartDetector:
    """One wild stamp, early or late, is not a restart."""

    def __init__(self) -> None:
        self._recent: list[float] = []
        self._behind = 0

    @property
    def is_suspicious(self) -> bool:
        """Whether the latest stamp lies far before those so far."""
        return self._behind > 0

    def has_restarted(self, stamp: float) -> bool:
        if len(self._recent) == 2 and stamp < min(self._recent) - STEP_BACK:
            self._behind += 1
            if self._behind < CONFIRMATIONS:
                return False
            self._recent, self._behind = [stamp], 0
            return True
        self._recent, self._behind = [*self._recent[-1:], stamp], 0
        return False
