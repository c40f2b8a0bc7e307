# E-Town, the city of 11,000 junctions from the Battle of Water Networks on district meter areas.
# Its file is not included:   headworks run examples/e_town.yaml --network etown.inp --out out
# As filed its tanks overflow and run dry, and its week does not finish. The prices are made up.
name: Districts for E-Town

overrides:
  # A short pipe joins two small tanks, whose levels swing from empty to full in steps of an hour.
  times: {hydraulic_step: 10 min}

decisions:
  - tank_filling:
      links: [Tank_1_FCV, Tank_3_FCV, Tank_10_FCV, Tank_11_FCV, Tank_12_FCV, Tank_13_FCV,
              Tank_15_FCV, Tank_16_FCV, Tank_17_FCV, Bachue_FCV, Mohan1_Pump]
      close_pipes: true
      catalogue: e_town_pipes.csv
  - districts:
      count: {min: 15, max: 31}
      entrances: 2
      closure_cost: 300
      meters:
        catalogue: district_meters.csv
        # A valve that controls its flow measures it.
        existing: [Tank_1_FCV, Tank_3_FCV, Tank_10_FCV, Tank_11_FCV, Tank_12_FCV, Tank_13_FCV,
                   Tank_15_FCV, Tank_16_FCV, Tank_17_FCV, Bachue_FCV, Cuza_FCV, Bochica_1_FCV,
                   Bochica_2_FCV]
      valves:
        catalogue: district_valves.csv
        pressure: {min: 5 m, max: 80 m}
        inside: true                      # a low pocket need not be a district of its own

simulation:
  max_steps: 2000

constraints:
  - pressure: {min: 15 m, max: 60 m, nodes: with_demand, share: 99 %}
  - tank_levels: {min: 10 %, max: 90 %}

objectives:
  - pressure_in_range: {min: 15 m, max: 60 m}
  - demand_similarity: {relative: true}
  - capital_cost

report: [district_count, pressure_uniformity]

search:
  time_limit: 6 min
  designs: 3
