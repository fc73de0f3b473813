"""Compiled twins of the solvers' hot loops. The other layers see only `_seam.py`."""
