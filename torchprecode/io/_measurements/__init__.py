"""The files of a laboratory: tables of an amplifier, and recordings of I/Q samples.

- `_quantities` reads the quantity and the unit in a column's name, and `_sheet` reads the columns of a text.
- `_tables` loads an amplifier's table. `_table_columns` finds its columns, and `_sweeps` selects its rows.
- `_recordings` loads a recording. `_polar` converts magnitude and phase, and `_raw` and `_sigmf` are formats.
"""
