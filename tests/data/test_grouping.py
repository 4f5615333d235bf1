import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesdiag.data.grouping import distinct, distinct_sets


@given(st.lists(st.tuples(*[st.sampled_from([-1, 0, 3, 2**40])] * 3), min_size=1))
def test_rows_are_coded_in_sorted_order(rows):
    table = np.array(rows)
    codes, example = distinct(*table.T)
    assert [tuple(row) for row in table[example]] == sorted(set(rows))
    np.testing.assert_array_equal(table[example][codes], table)


@given(st.lists(st.lists(st.integers(0, 3), min_size=1, max_size=4), min_size=1))
def test_equal_multisets_merge_and_no_others(groups):
    owners = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    sets = distinct_sets(owners[::-1], np.concatenate(groups)[::-1])
    found = [sets.items[sets.starts[i] : sets.starts[i + 1]].tolist() for i in sets.of_owner]
    assert found == [sorted(group) for group in groups]
    assert len(sets) == len({tuple(group) for group in found})
