"""What an offline run keeps for its final pass."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slam_nodes.arrays import Floats, Growing
from slam_nodes.settings import Config, setting


@dataclass(frozen=True)
class FinalPassConfig(Config):
    final_pass: bool = setting(True, "Offline, end by matching all scans to the finished map.")


class Spool:
    """Every scan's surfels, on disk until the final pass: hours of them would fill the memory."""

    def __init__(self) -> None:
        self._sizes = Growing(dtype=np.int32)
        self.failed = False
        try:
            # Unbuffered, so that a full disk shows at once and not when the pass begins.
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - closed once it has been read
        except OSError:
            self.failed = True

    def append(self, surfels: Floats) -> None:
        if self.failed:
            return
        data = surfels.astype(np.float32).tobytes()
        try:
            self.failed = self._file.write(data) != len(data)
        except OSError:
            self.failed = True
        self._sizes.append(len(data))
        if self.failed:
            self._file.close()  # the result may need the space

    def __iter__(self) -> Iterator[Floats]:
        with self._file:
            self._file.seek(0)
            for size in self._sizes.rows.tolist():
                yield np.frombuffer(self._file.read(size), np.float32).reshape(-1, 4).astype(float)
