"""Hold a file's columns in a few bytes a value, so that a large one fits in memory.

Text that is all plain integers becomes integers, and other text and dates become dictionaries.
`as_text` gives the same texts as before.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from surveillance.tabular.columns import as_numbers, decoded

_ROWS_AT_ONCE = 200_000


def compacted(block: pa.Array) -> pa.Array:
    """Return some rows of a column in their compact form."""
    if _is_dictionary_of_text(block):
        return _narrow(block)
    block = decoded(block)
    if pa.types.is_large_string(block.type):
        block = block.cast(pa.string())
    if (numbers := as_numbers(block)) is not None:
        return pa.array(numbers.astype(np.int32) if numbers.max() < 2**31 else numbers)
    if pa.types.is_string(block.type) or pa.types.is_date32(block.type):
        return _encoded(block)
    return block


def _is_dictionary_of_text(block: pa.Array) -> bool:
    is_text = pa.types.is_dictionary(block.type) and pa.types.is_string(block.type.value_type)
    return is_text and not block.null_count and as_numbers(block.dictionary) is None


def joined(blocks: Sequence[pa.Array]) -> pa.Array:
    """Return one column from its compacted blocks."""
    if len(blocks) == 1:
        return blocks[0]
    if not any(pa.types.is_dictionary(block.type) for block in blocks):
        widest = pa.int64() if len({block.type for block in blocks}) > 1 else blocks[0].type
        return pa.concat_arrays([block.cast(widest) for block in blocks])
    blocks = [_encoded(b.cast(pa.string())) if pa.types.is_integer(b.type) else b for b in blocks]
    if sum(len(block.dictionary) for block in blocks) > sum(map(len, blocks)) / 2:
        return pa.concat_arrays([decoded(block) for block in blocks])  # few values repeat
    values = _encoded(pa.concat_arrays([block.dictionary for block in blocks]))
    indices = np.empty(sum(map(len, blocks)), values.indices.to_numpy().dtype)
    row = value = 0
    for block in blocks:
        indices[row : row + len(block)] = values.indices[value:].take(block.indices).to_numpy()
        row, value = row + len(block), value + len(block.dictionary)
    return pa.DictionaryArray.from_arrays(indices, values.dictionary, safe=False)


def distinct(column: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Return the values that occur in a column, and each row's place among them."""
    encoded = column if _uses_whole_dictionary(column) else _encoded(decoded(column))
    return encoded.dictionary, encoded.indices.to_numpy()


def _uses_whole_dictionary(column: pa.Array) -> bool:
    if not pa.types.is_dictionary(column.type) or column.null_count:
        return False
    is_used, indices = np.zeros(len(column.dictionary), bool), column.indices.to_numpy()
    for at in range(0, len(indices), _ROWS_AT_ONCE):
        is_used[indices[at : at + _ROWS_AT_ONCE]] = True
        if is_used.all():
            break
    return bool(is_used.all())


def _encoded(column: pa.Array) -> pa.DictionaryArray:
    return _narrow(column.dictionary_encode(null_encoding="encode"))


def _narrow(encoded: pa.DictionaryArray) -> pa.DictionaryArray:
    width = np.min_scalar_type(-1 - len(encoded.dictionary))
    indices = encoded.indices.cast(pa.from_numpy_dtype(width), safe=False)
    return pa.DictionaryArray.from_arrays(indices, encoded.dictionary, safe=False)
