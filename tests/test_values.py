"""The content hash tells any two values apart, and refuses a user's code."""

import copy
import dataclasses
import functools
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxnet as jn
from jaxnet.routes.lists import Lists
from jaxnet.values import NoContentHash, content_hash

# Few atoms, which run together into one another, so that near misses are common.
ATOMS = st.sampled_from(
    [None, True, False, 0, 1, 2, 11, 12, 112, 1.0, 0.0, -0.0, 1j, "", "1", "12", "None", b"", b"1"]
)
ARRAYS = st.builds(
    lambda value, shape, dtype: np.full(shape, value, dtype),
    st.sampled_from([0, 1]),
    st.sampled_from([(), (0,), (1,), (2,), (1, 2), (2, 1)]),
    st.sampled_from([np.int32, np.int64, np.float32, np.uint32, bool, object, "U1", "M8[s]"]),
)
VALUES = st.recursive(
    ATOMS | ARRAYS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(ATOMS, inner, max_size=2)
        | st.builds(Lists, inner, inner)
    ),
    max_leaves=5,
)


def spelled_out(value):
    """Text that is the same for two values only if they are the same in every type and part."""
    if isinstance(value, np.ndarray):
        return f"array({value.dtype}, {value.shape}, {value.tolist()})"
    if isinstance(value, Lists):
        return f"Lists({spelled_out(value.start)}, {spelled_out(value.links)})"
    if isinstance(value, list | tuple | dict):
        items = value.items() if isinstance(value, dict) else value
        return f"{type(value).__name__}({', '.join(map(spelled_out, items))})"
    return repr(value)


@settings(max_examples=100)
@given(st.lists(VALUES, min_size=2, max_size=12))
@example([[1, 12], [11, 2], [112], ["1", "12"], ["11", "2"], (1, 12), {1: 12}, [(1, 12)]])
@example([[[1], 2], [[1, 2]], [1, [2]], [[], 1, 2], [[], []], [[[]]]])
@example([np.array(["1", "12"], object), np.array(["11", "2"], object), np.array([1, 12], object)])
def test_two_values_share_a_hash_only_if_they_are_the_same(values):
    hashes, spellings = list(map(content_hash, values)), list(map(spelled_out, values))
    assert len(set(hashes)) == len(set(spellings)) == len(set(zip(hashes, spellings, strict=True)))
    assert [content_hash(copy.deepcopy(value)) for value in values] == hashes


def test_an_arrays_layout_in_memory_is_not_content():
    table = np.arange(6.0).reshape(2, 3)
    assert content_hash(np.asfortranarray(table)) == content_hash(table)
    assert content_hash(table.T.copy().reshape(2, 3)) != content_hash(table)


def test_our_own_code_is_hashed_by_name_and_arguments():
    def ours():
        weighted = (functools.partial(jn.gini, group_weights=w) for w in ([1, 12], [11, 2]))
        return [jn.gini, jn.theil, jn.Logit, jn.Logit(1.0), jn.Logit(2.0), *weighted]

    hashes = list(map(content_hash, ours()))
    assert len(set(hashes)) == len(hashes)
    assert [content_hash(pickle.loads(pickle.dumps(each))) for each in ours()] == hashes


def objective(eq):
    return eq.flow.sum()


@dataclasses.dataclass(frozen=True)
class Objective:
    weight: float


class Choice(jn.Logit):
    pass


@pytest.mark.parametrize(
    "theirs",
    [objective, Objective, Objective(1.0), Choice(1.0), functools.wraps(jn.gini)(lambda eq: 0)],
    ids=["function", "class", "dataclass", "subclass", "under our name"],
)
def test_a_users_code_has_no_hash_wherever_it_is_held(theirs):
    for holder in (theirs, {"of": [theirs]}, functools.partial(jn.gini, of=theirs)):
        with pytest.raises(NoContentHash):
            content_hash(holder)
    structure = Lists(theirs, None)
    with pytest.raises(NoContentHash):
        content_hash(structure)
    assert structure in {structure} and structure != Lists(theirs, None)
