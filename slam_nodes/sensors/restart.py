"""Notices a recording that loops or restarts."""

STEP_BACK = 5.0  # s back that suggests a restart; some drivers' stamps step back by up to a second
CONFIRMATIONS = 3  # such stamps in a row that prove a restart


class RestartDetector:
    """Tells a restart of the stamps from one wild stamp, early or late."""

    def __init__(self) -> None:
        self._recent: list[float] = []  # s, the last two stamps that were in order
        self._behind = 0  # stamps in a row that lay far before those

    @property
    def is_suspicious(self) -> bool:
        """Whether the latest stamp lies far before those so far."""
        return self._behind > 0

    def has_restarted(self, stamp: float) -> bool:
        if len(self._recent) == 2 and stamp < min(self._recent) - STEP_BACK:
            self._behind += 1
            if self._behind < CONFIRMATIONS:
                return False
            self._recent = [stamp]
            self._behind = 0
            return True
        self._recent = [*self._recent[-1:], stamp]
        self._behind = 0
        return False
