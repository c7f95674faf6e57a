import numpy as np

from tieline.protocol.compare import Difference, first_difference
from tieline.protocol.messages import Begun, Check, Checked, Finished


def test_the_last_bit_of_a_value_is_found_by_field_key_and_position():
    nudged = np.nextafter(2.0, 3.0)
    left, right = Begun({"price": np.array([1.0, 2.0])}), Begun({"price": np.array([1.0, nudged])})
    assert first_difference(left, right) == Difference(("state", "price", 1), 2.0, nudged)


def test_kinds_lengths_and_keys_differ():
    assert first_difference(Checked(0.0), Finished(0)).path == ()
    assert first_difference(Check(np.ones(1)), Check(np.ones(2))) == Difference(("border", "length"), 1, 2)
    assert first_difference(Begun(), Begun({"price": np.ones(1)})).path == ("state", "price")


def test_incidental_fields_do_not_count():
    assert first_difference(Finished(peak_bytes=1), Finished(peak_bytes=2)) is None
