from tieline.models.learning.filters import Filter


def test_c_keeps_a_sample_only_if_both_residuals_are_among_the_smallest(make_label):
    labels = [make_label([0], residuals=pair) for pair in [(1, 1), (2, 5), (3, 2), (4, 3), (5, 4)]]
    # ⌈0.5·5⌉ = 3, and the third smallest of either residual is 3.
    assert Filter.fit("c50", labels).passes(labels).tolist() == [True, False, True, False, False]


def test_c_ranks_two_level_labels_by_the_sum_of_each_quantitys_largest_slack(make_label):
    copies = ("p@1<a", "p@2<a", "v@1<a")
    slacks = [(0.3, -0.3, 0), (-0.2, 0, 0.2), (0.1, 0, 0), (0, 0.5, 0)]
    labels = [make_label([0, 0, 0], copies=copies, slack=z, slack_price=[9, 9, 9]) for z in slacks]
    assert Filter.fit("c50", labels).passes(labels).tolist() == [True, False, True, False]


def test_s_drops_a_sample_for_one_far_component_and_bears_constant_ones(make_label):
    # One value in ten stands exactly 3 standard deviations from their mean.
    labels = [make_label([0.1, 0], price=[0, 0])] * 9 + [make_label([0.1, 0], price=[0, 1])]
    assert Filter.fit("s2", labels).passes(labels).tolist() == [True] * 9 + [False]
    assert Filter.fit("s4", labels).passes(labels).all()


def test_test_samples_are_judged_by_the_training_samples_thresholds(make_label):
    rule = Filter.fit("c90", [make_label([0], residuals=(size, size)) for size in range(10)])
    assert rule.passes([make_label([0], residuals=(size, 0)) for size in (8, 8.5)]).tolist() == [True, False]
