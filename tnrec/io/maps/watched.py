"""GDAL only logs a write that fails, and leaves a short file. So it writes through Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path
from typing import IO, Any

from rasterio.io import DatasetWriter

from .gdal import open_quietly


class Watch:
    """Opens one file for GDAL, and keeps the first fault in writing it."""

    def __init__(self, file: Path) -> None:
        self.name = str(file.absolute())
        self.fault: OSError | None = None

    def __call__(self, name: str, mode: str = "rb") -> IO[bytes]:
        if name != self.name:
            raise FileNotFoundError(name)
        return _WatchedFile(self, mode)

    def require_success(self) -> None:
        if self.fault:
            raise self.fault

    @contextmanager
    def dataset(self, mode: str, **options: Any) -> Iterator[DatasetWriter]:
        """The file as a GeoTIFF. The system's own error is raised, and not what follows from it."""
        try:
            with open_quietly(self.name, mode, driver="GTiff", opener=self, **options) as dataset:
                yield dataset
        except Exception:
            self.require_success()
            raise
        self.require_success()


class _WatchedFile(FileIO):
    """No exception can pass through GDAL, so a failed write is noted, and seems to succeed."""

    def __init__(self, watch: Watch, mode: str) -> None:
        super().__init__(watch.name, mode)
        self._watch = watch

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        try:
            while rest and not self._watch.fault:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._watch.fault = error
        self.seek(len(rest), 1)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._watch.fault = self._watch.fault or error
            return size or 0
