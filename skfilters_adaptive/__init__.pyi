from . import io as io
from ._noise.model import NoiseModel as NoiseModel
from ._noise.model import NoiseWarning as NoiseWarning
from .filters._denoise import denoise as denoise
from .filters._denoise import estimate_noise as estimate_noise
from .filters._inverse_gradient import gradient_inverse_weighted as gradient_inverse_weighted
from .filters._least_variance import kuwahara as kuwahara
from .filters._least_variance import nagao as nagao
from .filters._least_variance import nagao_matsuyama as nagao_matsuyama
from .filters._least_variance import tomita_tsuji as tomita_tsuji
from .filters._local import erosion_flow as erosion_flow
from .filters._local import local_mean as local_mean
from .filters._local import local_variance as local_variance
from .filters._local import value_and_criterion as value_and_criterion
from .filters._medians import adaptive_median as adaptive_median
from .filters._medians import directional_median as directional_median
from .filters._sharpening import kramer_sharpen as kramer_sharpen
from .filters._sharpening import kuwahara_pde as kuwahara_pde
from .filters._smooth_windows import anisotropic_kuwahara as anisotropic_kuwahara
from .filters._smooth_windows import gaussian_kuwahara as gaussian_kuwahara
from .filters._texture import texture_nagao as texture_nagao
from .filters._tiled import tiled as tiled
from .filters._wiener import adaptive_wiener as adaptive_wiener
from .filters._wiener import estimate_noise_variance as estimate_noise_variance
from .pipeline import filter_file as filter_file

__version__: str
