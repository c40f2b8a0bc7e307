"""D-Town's preliminary analysis against tables 3.1 to 3.3 of Batchabani's thesis."""

import headworks

_SIZES_MM = (102, 152, 203, 254, 305, 356, 406, 457, 508, 610, 711, 762)
_FLOORS_M = ((62.53, 63.48), (96.58, 97.53), (130.63, 131.58))
# The mean demand in L/s and the balancing storage in m³
_STORAGE = {
    "": (264, 2906), "DMA2": (64, 729), "DMA3": (22, 237), "DMA4": (38, 429), "DMA5": (32, 377),
}  # fmt: skip
_HEADS_M = {"DMA1": 12.16, "DMA2": 90.63, "DMA3": 60.76, "DMA4": 60.05, "DMA5": 61.00}


def inspection(options):
    with headworks.local() as client:
        path = options.data / "networks" / "d-town.inp"
        found = client.inspect(path, diameters_m=[size / 1000 for size in _SIZES_MM]).result
    yield ["D-Town", "Headworks", "The thesis"]
    for what, ours, theirs, tolerance in _checks(found):
        assert abs(ours - theirs) <= tolerance, f"{what} is {ours}, not {theirs}"
        digits = 2 if isinstance(theirs, float) else 0
        yield [what, f"{ours:,.{digits}f}", f"{theirs:,.{digits}f}"]


def _checks(found):
    districts = {one.name: one for one in (found.whole, *found.districts)}
    yield "peak demand, L/s", 1000 * found.whole.peak_demand_m3_s, 379, 0.5
    yield "largest useful diameter, mm", 1000 * found.largest_useful_diameter_m, 406, 0.01
    yield "pressure zones", len(found.zones), 3, 0
    for number, (zone, (low_m, high_m)) in enumerate(zip(found.zones, _FLOORS_M, strict=True), 1):
        yield f"zone {number}, lowest tank floor, m", zone.min_floor_m, low_m, 0.005
        yield f"zone {number}, highest tank floor, m", zone.max_floor_m, high_m, 0.005
    for name, (flow_l_s, volume_m3) in _STORAGE.items():
        one, words = districts[name], name or "all"
        yield f"{words}, pump flow, L/s", 1000 * one.duty_flow_m3_s, flow_l_s, 0.5
        yield f"{words}, balancing storage, m³", one.balancing_m3, volume_m3, 1
    for name, head_m in _HEADS_M.items():
        yield f"{name}, pump head, m", districts[name].stations[0].duty_head_m, head_m, 0.005
