# E-Town, the city of 11,000 junctions from the Battle of Water Networks on district meter areas.
# Its file is not included:   headworks run examples/e_town.yaml --network etown.inp --out out
# As filed its week does not finish, so designs are judged at the lowest and the peak hour.
# The prices are made up.
name: Districts for E-Town

overrides:
  times: {start: 1 h, duration: 0 h}      # the lowest hour

decisions:
  - districts:
      count: {min: 15, max: 31}
      entrances: 2
      closure_cost: 300
      meters: {catalogue: district_meters.csv}
      valves:
        catalogue: district_valves.csv
        pressure: {min: 5 m, max: 80 m}
        inside: true                      # a low pocket need not be a district of its own

scenarios:
  - loading:
      name: peak
      overrides:
        times: {start: 6 h}               # after the lowest hour
  - loading:
      name: week
      advisory: true                      # run for the final designs, and only reported
      overrides:
        times: {start: 167 h, duration: 168 h}

simulation:
  max_steps: 400

constraints:
  - pressure: {min: 15 m, max: 60 m, nodes: with_demand, share: 95 %}
  - pressure: {min: 0 m, nodes: with_demand, share: 99.9 %}   # as filed, a hilltop is dry

objectives:
  - pressure_in_range: {min: 15 m, max: 60 m}
  - demand_similarity: {relative: true}
  - capital_cost

report: [district_count, pressure_uniformity]

search:
  time_limit: 17 min
  designs: 6
