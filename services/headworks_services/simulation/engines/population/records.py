"""The tables that the compiled solver reads and writes, in feet and cubic feet a second."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from headworks_services.serving.arrays import Floats, Ints

Singles = NDArray[np.float32]
# Unsigned, so that compiled indexing needs no check for negative values.
Indices = NDArray[np.uint32]
Record = Any
Records = NDArray[Any]

HAZEN_WILLIAMS, DARCY_WEISBACH, CHEZY_MANNING = range(3)
# Kinds of device. Pumps and valves follow the pipes; PRV to FCV regulate.
PIPE, CHECK_VALVE, POWER_LAW_PUMP, SEGMENTED_PUMP, CONSTANT_POWER_PUMP = range(5)
PRV, PSV, FCV, PBV, TCV, PCV, GPV = range(5, 12)
# A link's status, numbered as EPANET reports it. Those up to CLOSED carry no flow.
LACKS_HEAD, HELD_SHUT, CLOSED, OPEN, ACTIVE, PAST_CURVE, LACKS_FLOW = range(7)
NO_STATUS = -1
NO_SETTING = -1e10
# Kinds of outlet: flows out of a junction that depend on its pressure.
EMITTER, FIXED_LEAK, VARIABLE_LEAK, CONSUMER = range(4)
BELOW, ABOVE, AT_TIME, AT_CLOCK_TIME = range(4)
DEMAND, HEAD, LEVEL, PRESSURE, FLOW, STATUS, SETTING, FILL_TIME, DRAIN_TIME = range(9)
SYSTEM_DEMAND, TIME, CLOCK_TIME, NEVER = range(9, 13)
EQUAL, UNEQUAL, LESS, AT_MOST, MORE, AT_LEAST = range(6)
# What has become of a run.
SOLVING, STEP_SOLVED, FINISHED, UNBALANCED, TOO_MANY_STEPS, TAPE_FULL, SINGULAR = range(7)
# A junction's supply at one step.
SUPPLIED, IDLE, UNSERVED = range(3)
# The rows of Lanes.totals.
FLOW_SUM, CHANGE_SUM, EXCESS, LEAST_PIVOT, RELAXATION, IS_NEW_STEP, TOTAL_DEMAND = range(7)
FLOW_LIMIT, HEAD_LIMIT = 7, 8
TOTALS = 9

HEAD_TOLERANCE = 0.0005
FLOW_TOLERANCE = 0.0001
NO_FLOW = 1e-6
LEAST_GRADIENT = 1e-7
# A closed link leaks this much in EPANET, which can shift a head by millimetres.
CLOSED_CONDUCTANCE = 1e-8
# With next to no flow a pipe's loss is taken as linear, or its conductance would be infinite.
FULLY_OPEN = 1.852 / LEAST_GRADIENT
FOOT_M = 0.3048
DAY_S = 86_400


def _record(integers: str, reals: str) -> np.dtype[np.void]:
    fields = [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]
    return np.dtype(fields)


# A link whose status can change: a pump, a valve, or a pipe with a check valve, at a source, or
# named by a control. `curve`, `efficiency_curve` and `pattern` count among its network's series,
# with -1 for none. A pump's head is `shutoff` less `resistance` times its flow to the `exponent`;
# a valve's `resistance` is that of a loss coefficient of 1. `held_ground` is the elevation where a
# PRV or a PSV holds the pressure, and `setting_unit` the file's unit of its setting.
DEVICE = _record(
    "kind link start end status curve efficiency_curve pattern",
    "setting setting_unit first_flow minor resistance shutoff exponent max_head max_flow "
    "efficiency held_ground",
)
# What a device has besides, once it is in a lane. `order` is the action that rules have chosen.
DEVICE_STATE = _record(
    "row from_node to_node from_zone to_zone was_open order", "priority flow_before"
)
# A reservoir has an area of 0, and `series` is its pattern. A tank's is its volume curve.
SOURCE = _record(
    "series overflows", "area ground head min_head max_head volume min_volume max_volume inflow"
)
# `node` is -1 for a time. `grade` is a head, and `volume` the tank's at that head.
CONTROL = _record("device trigger node time status", "setting grade volume")
# Its conditions, then-actions and else-actions are ranges of those of its network.
RULE = _record("first_condition end_condition first_then first_else end_else", "priority")
# `subject` is a node or a device. The value is in the file's units, of which `unit` is one.
CONDITION = _record("is_or variable subject relation status", "value unit ground")
ACTION = _record("device status", "setting")

# What a network brings to each of its runs.
NETWORK_INTEGERS = (
    "junctions sources pipes links pumps machines devices controls rules hydraulic_step "
    "pattern_step rule_step pattern_start clock_start trials extra_trials "
    "check_frequency max_check"
)
NETWORK_REALS = "accuracy damp_limit head_error flow_change file_flow file_length flow_m3_s gravity"
# Where its tables start among those of the call. A name with `_at` is a place in Tables.numbers,
# or for maps in Tables.maps; -1 stands for none.
PLACES = (
    "first_device first_source first_control first_rule first_condition first_action "
    "first_series node_map_at row_map_at pattern_map_at demand_map_at demand_count demands_at "
    "demand_nodes_at length_at minor_at ground_at outlets_at"
)
# What differs between the runs of one network. Those of the first line go on by candidate.
VARIANT = (
    "diameter_at roughness_at open_at factor_at fire_at "
    "zones_at zone_count levels_at orders_at order_count start_time end_time report_step "
    "snaps_empty max_steps room tape"
)
PROGRESS = "outcome time next_report period trial next_check steps is_cut was_cut"
RUN = _record(f"{NETWORK_INTEGERS} {PLACES} {VARIANT} {PROGRESS}", f"{NETWORK_REALS} error")


class Physics(NamedTuple):
    """What all the runs of a call share."""

    formula: int
    viscosity: float
    roughness_ft: float  # one unit of Darcy-Weisbach roughness
    emitter_exponent: float
    allows_backflow: bool
    is_pressure_driven: bool
    min_pressure: float
    pressure_range: float
    pressure_exponent: float


class Plan(NamedTuple):
    """The matrix of a call. Junctions are numbered in their order of elimination, then sources."""

    links: Indices  # by row: start, end, and the entry that couples them. Pipes come first
    pipe_rows: int
    source_links: Indices  # (row, its junction, its source)
    first_entry: Indices  # by junction, and one more
    later: Indices  # by entry, the junction eliminated later
    updates: Indices  # the entries that each pair of a junction's entries reduces, in turn
    first_link: Indices  # by junction, and one more
    node_links: Indices  # the rows at each junction
    first_demand: Indices  # by junction, and one more
    demand_pattern: Indices
    outlets: Indices  # (kind, junction)
    optional: Indices  # the junctions that some network lacks


class Tables(NamedTuple):
    """The data of a call's runs."""

    runs: Records
    devices: Records
    sources: Records
    controls: Records
    rules: Records
    conditions: Records
    actions: Records
    series: Ints  # (start in `numbers`, length) of patterns and curves
    numbers: Floats
    maps: Indices


class Lanes(NamedTuple):
    """The state of the runs in hand. Unless said, an array has a row of LANES for each element."""

    occupant: Ints  # by lane, its run or -1
    loaded: Ints  # by lane, the last run whose data it was given
    devices: Records  # (lane, device)
    states: Records  # (lane, device)
    sources: Records  # (lane, source)
    is_reached: NDArray[np.uint8]  # (lane, zone)
    totals: Floats
    flow: Floats
    # A link's next flow is its offset plus its conductance times the drop of head.
    conductance: Singles
    kept: Singles  # a pipe's offset over its flow
    offset: Floats  # by pump or valve
    terms: Singles  # (pipe, term, lane), as head_loss.py has them
    first_flow: Singles
    most_conductance: Singles  # of a pipe: FULLY_OPEN, CLOSED_CONDUCTANCE, or 0 where it is absent
    is_regulating: Singles  # by pump or valve
    head: Floats
    diagonal: Floats
    right_side: Floats
    coupling: Floats
    is_absent: Floats
    base_demand: Floats
    factor: Floats  # by pattern
    fire: Floats  # empty without one
    wanted: Floats  # by consumers, at full pressure
    fixed: Floats  # drawn whatever the pressure
    delivered: Floats
    drawn: Floats  # with leaks and emitters
    ground: Floats
    # By kind times the number of junctions, plus junction:
    outlet_law: Singles  # the logarithm of the head that drives unit flow
    outlet_flow: Floats
    outlet_conductance: Floats
    outlet_offset: Floats
    scratch: Singles


class Tape(NamedTuple):
    """Results in SI, with a row for each step of each run. One not needed has no columns."""

    time: Floats
    head: Floats
    outflow: Floats  # by source
    demand: Floats
    delivered: Floats
    flow: Floats
    power: Floats
    status: Floats  # by device
    setting: Floats
    supply: NDArray[np.uint8]  # by junction; written only where one is cut off
