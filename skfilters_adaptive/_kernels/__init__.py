"""Compiled loops: a padded block in, a block out."""
