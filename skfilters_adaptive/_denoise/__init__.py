"""The method of `denoise` and its kernels. docs/method.md has the equations."""
