from ._errors import ImageFileError as ImageFileError
from ._image import Image as Image
from ._image import open_image as open_image
from ._write import write_image as write_image
