"""Find, check and preprocess the data sets of the experiments. Only `fetch` downloads anything."""

from .dataset import Dataset, Sample
from .download import DownloadError, fetch
from .loading import MissingDatasetError, from_files, open_dataset
from .synthetic import low_rank

__all__ = [
    "Dataset",
    "DownloadError",
    "MissingDatasetError",
    "Sample",
    "fetch",
    "from_files",
    "low_rank",
    "open_dataset",
]
