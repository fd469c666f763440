"""Denoise a movie three ways, and blend the results at each place by what they leave.

All arrays here have the axes (frame, channel, slice, y, x), or the last of those.
"""
