from dataclasses import replace

import numpy as np
import pytest

from tieline.errors import InputError
from tieline.formats.model_file import read_model, write_model
from tieline.models.learning.training import Recipe, train

DEFAULT = Recipe("digest", "default", "totals", "none", epochs=30, seed=1)
PAPER = replace(DEFAULT, network="paper", features="system")
COPIES = ("p@1<a", "p@2<a", "v@1<a")


@pytest.fixture
def draw(make_label):
    """Flows that follow single loads, and a price with a kink, as when a limit begins to bind."""
    random = np.random.default_rng(0)

    def one():
        loads = random.uniform(0.8, 1.2) * random.uniform(0.9, 1.1, 4)
        price = 3000 + 4000 * max(loads.sum() - 4, 0)
        values = [loads[0] - 2 * loads[1], loads.sum(), 1.06]
        return make_label(values, [price, -price, 7], loads=loads, copies=COPIES, penalty=[30, 30, 3000])

    return lambda count: [one() for _ in range(count)]


def closest(labels, seen):
    return min(labels, key=lambda label: np.linalg.norm(label.observation.totals - seen.totals))


def miss(predict, labels, entry):
    return np.mean([np.abs(predict(x.observation)[entry] - x.state[entry]).sum() for x in labels])


@pytest.mark.parametrize("entry", ["consensus", "price"])
def test_a_few_samples_predict_better_than_the_nearest_of_them(draw, entry):
    training, test = draw(30), draw(40)
    model = train(training, DEFAULT, 3)
    assert miss(model.predict, test, entry) < miss(lambda x: closest(training, x).state, test, entry) / 2


def test_one_wild_label_does_not_spoil_the_prices(draw):
    training, test = draw(40), draw(40)
    training[0].state["price"] *= 1000
    assert miss(train(training, DEFAULT, 3).predict, test, "price") < 0.2 * 6000


@pytest.mark.parametrize("recipe", [DEFAULT, PAPER], ids=["default", "paper"])
def test_a_stored_model_predicts_the_same_and_resumes_the_penalties(draw, tmp_path, recipe):
    model, seen = train(draw(8), recipe, 3), draw(1)[0].observation
    write_model(tmp_path / "model", model)
    predicted = read_model(tmp_path / "model").predict(seen)
    assert predicted["price"] == pytest.approx(model.predict(seen)["price"], rel=1e-12)
    assert predicted["penalty"].tolist() == [30, 30, 3000]


def test_the_papers_networks_are_separate_twice_as_wide_as_their_output_and_can_go_negative(draw):
    model = train(draw(20), replace(PAPER, epochs=600), 3)
    # The networks of p, v, and their prices have 2, 1, 2 and 1 outputs.
    outputs = np.array([0, 0, 1, 2, 2, 3])
    assert np.array_equal(model.predictor.weights[1] != 0, np.repeat(outputs, 2)[:, None] == outputs)
    assert model.history.training_loss[-1] < model.history.training_loss[0] / 3
    assert model.predict(draw(1)[0].observation)["price"][1] < 0


def test_far_loads_are_noticed_and_get_a_bounded_prediction(draw, make_label):
    model, far = train(draw(20), DEFAULT, 3), make_label([0], loads=[1e6] * 4).observation
    assert not model.doubt(make_label([0], loads=[1] * 4).observation)
    assert "outside the range" in model.doubt(far)
    assert np.abs(model.predict(far)["consensus"]).max() < 10


@pytest.mark.parametrize("count", [3, 5])
def test_fewer_samples_than_features_are_fitted(draw, count):
    labels = draw(count)
    assert miss(train(labels, DEFAULT, 3).predict, labels, "consensus") < 0.1


def test_equal_samples_are_learned_exactly(draw):
    [label] = draw(1)
    predicted = train([label] * 4, DEFAULT, 3).predict(label.observation)
    assert predicted["price"] == pytest.approx(label.state["price"])


def test_a_region_with_no_tie_has_nothing_to_predict(make_label):
    label = make_label([])
    assert train([label] * 4, DEFAULT, 3).predict(label.observation)["price"].size == 0


def test_a_network_on_every_load_is_refused_where_they_are_not_shared(draw):
    seen = replace(draw(1)[0].observation, system=np.empty(0))
    with pytest.raises(InputError, match="features: system"):
        train(draw(4), PAPER, 3).predict(seen)
