from . import io as io
from .filters._least_variance import kuwahara as kuwahara
from .filters._least_variance import nagao as nagao
from .pipeline import filter_file as filter_file

__version__: str
