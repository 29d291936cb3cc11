"""The data sets of the experiments: found, checked and preprocessed.

Nothing is downloaded except by `fetch`.
"""

from .dataset import Dataset, Sample
from .download import DownloadError, fetch
from .loading import MissingDatasetError, from_files, open_dataset

__all__ = [
    "Dataset",
    "DownloadError",
    "MissingDatasetError",
    "Sample",
    "fetch",
    "from_files",
    "open_dataset",
]
