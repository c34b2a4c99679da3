"""Readers for labelled images, arrays and tables of features. docs/data.md lists the formats."""

from radpl.datasets.dataset import Dataset
from radpl.datasets.load import data_digest, load_dataset, load_unlabelled
from radpl.datasets.options import ReadOptions

__all__ = ["Dataset", "ReadOptions", "data_digest", "load_dataset", "load_unlabelled"]
