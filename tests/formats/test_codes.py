"""The table from hashes to numbers, held to a dictionary."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from forecache.formats.tables.codes import Codes

# Many of these want the same place, and some the last one.
HASHES = st.lists(
    st.builds(
        lambda high, low: high << 20 | low,
        st.integers(-30, 30),
        st.sampled_from([0, 1, (1 << 20) - 1]),
    )
)


@given(st.lists(HASHES, max_size=6))
def test_it_finds_what_was_added_and_nothing_else(batches):
    codes, plain = Codes(), {}
    for batch in batches:
        assert codes.find(np.array(batch, np.int64)).tolist() == [plain.get(h, -1) for h in batch]
        new = {h: len(plain) + k for k, h in enumerate(set(batch) - plain.keys())}
        codes.add(np.array(list(new), np.int64), np.array(list(new.values()), np.int64))
        plain |= new
