"""Compiled loops: a padded tile in, a tile out. They know no Dask and no files.

Modules with a leading underscore are the parts that the families share.
"""
