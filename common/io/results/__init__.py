"""The output folder: the files and the record of each result, and the table of the cohort."""

from .search import Search
from .writer import ResultWriter

__all__ = ["ResultWriter", "Search"]
