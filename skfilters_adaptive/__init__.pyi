from . import io as io
from .pipeline import filter_file as filter_file

__version__: str
