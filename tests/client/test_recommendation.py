import numpy as np
import pytest

import headworks
from headworks.v1 import optimization_pb2 as pb
from headworks.v1.design_pb2 import Design


def front(*rows, names=("cost", "robustness", "water_age"), feasible=True):
    """A result whose designs have these objectives. More robustness is better."""
    names = names[: len(rows[0])]
    summary = pb.Summary(objectives=[{"name": n, "maximize": n == "robustness"} for n in names])
    designs = [
        Design(
            name=str(place),
            feasible=feasible,
            objectives=[{"name": n, "value": v} for n, v in zip(names, row, strict=True)],
        )
        for place, row in enumerate(rows)
    ]
    return headworks.Result(pb.Study(), summary, designs)


# Scaled, its regrets are (0, 1), (0.05, 0.5), (0.3, 0.3) and (1, 0).
BULGING = front((100, 0.5), (110, 0.7), (160, 0.78), (300, 0.9))


def test_the_knee_is_furthest_beyond_the_chord_though_another_is_nearer_the_ideal():
    assert (BULGING.recommend().design.name, BULGING.recommend().method) == ("1", "knee")


def test_a_front_without_a_knee_gives_the_design_nearest_the_ideal():
    chosen = front((0, 0), (60, 0.4), (100, 1)).recommend()
    assert (chosen.design.name, "nearest" in chosen.reason) == ("1", True)


def test_of_two_designs_the_first_objective_decides():
    assert front((2, 0.9), (1, 0.5)).recommend().design.name == "1"


@pytest.mark.parametrize(
    ("weights", "best"),
    [({"cost": 1}, "0"), ({"cost": 1, "robustness": 2}, "2"), ({"cost": 1, "robustness": 9}, "3")],
)
def test_weights(weights, best):
    assert BULGING.recommend(weights=weights).design.name == best


@pytest.mark.parametrize(("a", "b", "c"), [(2, 6, 3), (3, 5, 3), (3, 1 / 3, 3)])
def test_ahp_matches_the_closed_form_for_three_objectives(a, b, c):
    result = front((1, 0.5, 9), (2, 0.9, 8), (3, 0.6, 1))
    chosen = result.recommend(
        ahp={
            ("cost", "robustness"): a,
            ("water_age", "cost"): 1 / b,
            ("robustness", "water_age"): c,
        }
    )
    means = np.cbrt([a * b, c / a, 1 / (b * c)])
    eigenvalue = 1 + np.cbrt(b / (a * c)) + np.cbrt(a * c / b)
    assert list(chosen.weights.values()) == pytest.approx(means / means.sum())
    assert chosen.consistency_ratio == pytest.approx((eigenvalue - 3) / 2 / 0.58, abs=1e-9)
    assert bool(chosen.warning) == (b < 1)


@pytest.mark.parametrize(
    ("wish", "words"),
    [
        ({"weights": {"cots": 1}}, "did you mean 'cost'"),
        ({"weights": {"cost": -1, "robustness": 2}}, "from 0 up"),
        ({"weights": {"cost": float("nan")}}, "from 0 up"),
        ({"weights": {}}, "one above 0"),
        ({"ahp": {}}, "also compare cost/robustness"),
        ({"ahp": {("cost", "robustness"): 12}}, "1/9 to 9"),
        ({"ahp": {("cost", "robustness"): 2, ("robustness", "cost"): 2}}, "once"),
        ({"weights": {"cost": 1}, "ahp": {}}, "not both"),
    ],
)
def test_a_faulty_preference_is_refused(wish, words):
    with pytest.raises(headworks.InputError, match=words):
        BULGING.recommend(**wish)


def test_an_infeasible_design_is_never_recommended():
    result = front((1, 0.5), feasible=False)
    assert result.summary()["recommended"] is None
    with pytest.raises(headworks.HeadworksError, match="none can be recommended"):
        result.recommend()
