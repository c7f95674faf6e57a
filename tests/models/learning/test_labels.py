import json

import numpy as np
import pytest
from safetensors.numpy import save

from tieline.errors import InputError
from tieline.formats.label_store import LabelStore


def test_a_label_comes_back_as_it_was_stored(tmp_path, make_label):
    label = make_label([0.1, 0.2], [3, 4], residuals=(1e-5, 2e-5), penalty=[300, 30])
    LabelStore(tmp_path).add(label)
    stored = LabelStore(tmp_path)[0]
    assert (stored.problem, stored.dual_residual) == (label.problem, 2e-5)
    np.testing.assert_equal(stored.state, label.state)
    np.testing.assert_equal(vars(stored.observation), vars(label.observation))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged"),
        (save({}), "damaged"),
        (save({}, {"tieline": json.dumps({"format": 1})}), "damaged"),
        (save({}, {"tieline": json.dumps({"format": 3})}), "newer Tieline"),
    ],
    ids=["empty", "foreign", "incomplete", "newer"],
)
def test_a_file_that_is_no_label_is_named(tmp_path, content, cause):
    store = LabelStore(tmp_path)
    store.put(7, content)
    with pytest.raises(InputError, match=f"000007.safetensors: .*{cause}"):
        store[7]
