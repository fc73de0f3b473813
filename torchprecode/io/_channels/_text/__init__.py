"""Numbers in text, as people save or print them. Nothing here knows of channels.

Each token is a value, a name, a label, a summary, a comment or a mark of the layout. Any other is refused.
`_cells` says what one token is and `_rows` finds the tokens. `_display` and `_brackets` read what a console
shows. In a table, `_header` finds where the values start, `_names` what their columns are called, `_columns`
which of those are labels, and `_doubts` what else may not be a value.
"""

from torchprecode.io._channels._text._rows import decode
from torchprecode.io._channels._text._table import Table, read_table

__all__ = ["Table", "decode", "read_table"]
