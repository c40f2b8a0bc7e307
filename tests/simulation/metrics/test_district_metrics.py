import pytest

from tests.models import refusal, upgrade

# The pipes are too short and wide to lose head. A closed pipe and a PRV make three districts:
# A and B at a head of 50 m, C at 50 m, and D at 30 m.
ZONES = b"""[JUNCTIONS]
A 10 1 day
B 20 2 day
C 30 6 day
D 5 3 day
[RESERVOIRS]
R 50
S 50
[PIPES]
RA R A 1 1000 140
AB A B 1 1000 140
BC B C 1 1000 140 0 Closed
SC S C 1 1000 140
[VALVES]
V B D 1000 PRV 25 0
[PATTERNS]
day 0.5 1.5
[TIMES]
Duration 2:00
[OPTIONS]
Units LPS
"""
FIXED = [{"settings": {"links": ["V"], "pressure": {"min": "25 m", "max": "25 m"}}}]
LOW = {"links": [{"id": "V", "pressure": "15 m"}], "closed": ["RA"]}
LOW["links"].append({"id": "BC", "status": "open"})
SEASONS = [
    {"loading": {"name": "dry", "overrides": LOW}},
    {"loading": {"name": "aside", "advisory": True, "overrides": {"closed": ["V"]}}},
]
# Pressures are 40, 30, 20 and 25 m against 20 m, and in the dry season the last is 15 m.
NORMAL = 2 * (8.75 / 20 + (218.75 / 4) ** 0.5 / 28.75)
DRY = 2 * (6.25 / 20 + (368.75 / 4) ** 0.5 / 26.25)
# 21.6, 43.2 and 21.6 m3 in the two hours
DEVIATION_M3 = ((7.2**2 + 14.4**2 + 7.2**2) / 3) ** 0.5


def today(compiled, **parts):
    return compiled(upgrade(FIXED, ZONES, **parts)).today()


def test_metrics_match_hand_calculations(compiled):
    in_range = {"pressure_in_range": {"min": "18 m", "max": "35 m"}}
    names = ["district_count", "demand_similarity", "pressure_uniformity", "settings_changed"]
    assert today(compiled, objectives=[*names, in_range], scenarios=SEASONS).objectives == {
        "district_count": 3,
        "demand_similarity": pytest.approx(DEVIATION_M3, rel=1e-4),
        "pressure_uniformity": pytest.approx(NORMAL + DRY, rel=1e-4),
        "settings_changed": 3,
        "pressure_in_range": 0.5,
    }


def test_one_season_and_a_relative_deviation(compiled):
    metrics = [
        {"demand_similarity": {"relative": True}},
        {"pressure_uniformity": {"scenario": "dry", "min": "10 m"}},
    ]
    found = today(compiled, objectives=metrics, scenarios=SEASONS).objectives
    expected = [DEVIATION_M3 / 28.8, DRY + 2 * (16.25 / 10 - 6.25 / 20)]
    assert list(found.values()) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("share", "amount"), [(1, 20), (0.75, 7), (0.5, 0)])
def test_a_share_excuses_the_junctions_furthest_out(compiled, share, amount):
    limit = {"pressure": {"min": "27 m", "max": "53 m", "share": share}}
    limit["pressure"]["table"] = [["node", "min_m"], ["C", 33], ["D", 32]]
    violations = today(compiled, constraints=[limit]).violations
    assert sum(one.amount for one in violations) == pytest.approx(amount, abs=1e-3)


def test_each_season_has_its_own_source_capacity(compiled):
    def capacity(ids, most):
        return [{"source_capacity": {"ids": ids, "max": most}}]

    dry = {"loading": {"name": "dry", "overrides": LOW, "constraints": capacity(["S"], "12 L/s")}}
    design = today(compiled, constraints=capacity(["R", "S"], "18 L/s"), scenarios=[dry])
    (found,) = design.violations
    assert (found.constraint, found.place, found.scenario) == ("source_capacity", "S", "dry")
    assert (found.time_s, found.amount) == (3600, pytest.approx(50, abs=0.1))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"objectives": [{"pressure_uniformity": {"scenario": "wet"}}]}, "'wet' is none of normal"),
        ({"objectives": ["pressure_in_range"]}, "give a min or a max"),
        ({"constraints": [{"pressure": {"min": "9 m", "share": 95}}]}, "write 0.95"),
        ({"constraints": [{"source_capacity": {"ids": ["A"]}}]}, "no reservoir or tank 'A'"),
    ],
)
def test_faults_are_named(client, parts, words):
    assert words in refusal(client, upgrade(FIXED, ZONES, **parts))


def test_a_design_names_the_junctions_that_a_share_excuses_and_says_why(compiled):
    limit = {"pressure": {"min": "22 m", "max": "35 m", "share": 0.5}}
    design = today(compiled, constraints=[limit])
    assert design.feasible
    high_ground, low_ground = design.warnings
    assert "leaves C outside" in high_ground and "too high" in high_ground
    assert "too low" in low_ground and "A has 40.000 m" in low_ground
