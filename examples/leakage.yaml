# C-Town loses a quarter of its water. What is the cheapest year, with water at 2 a cubic metre?
# The limits are those of Shafiee et al. (2014), and the yearly prices those of D-Town, so results
# cannot be compared with their contest's. Run it with --network ctown.inp.
name: Leakage in C-Town

overrides:
  tariff:
    price: 0.0672 /kWh
    periods:
      - {days: [mon, tue, wed, thu, fri], start: "7:00", end: "21:00", price: 0.1094 /kWh}
      - {days: [mon, tue, wed, thu, fri], start: "10:00", end: "17:00", price: 0.2768 /kWh}
      - {days: [sat], start: "7:00", end: "20:00", price: 0.1094 /kWh}
      - {days: [sun], start: "17:00", end: "21:00", price: 0.1094 /kWh}

leakage: {share: 25 %, exponent: 0.9, new_pipe_factor: 0.25}

decisions:
  - pipe_rehabilitation:
      replace: {catalogue: d_town_pipes.csv, roughness: 120}
      duplicate: {catalogue: d_town_parallel_pipes.csv, roughness: 120}
  - new_valves:                # Headworks proposes the pipes
      pressure: {min: 20 m, max: 80 m}
      catalogue: d_town_valves.csv
  - settings:
      links: [v1, V45, V47]
      pressure: {min: 20 m, max: 60 m}
  - tank_enlargement:
      catalogue: [[volume_m3, cost], [500, 14020], [1000, 30640], [2000, 61210]]
  - pump_upgrade:
      replace: true
      models:
        - {name: 8b, cost: 4554, efficiency: 80 %,
           curve: [[flow_lps, head_m], [0, 84], [60, 60], [100, 36]]}
        - {name: 9b, cost: 3820, efficiency: 80 %,
           curve: [[flow_lps, head_m], [0, 108], [30, 84], [50, 36]]}
        - {name: 10b, cost: 4823, efficiency: 80 %,
           curve: [[flow_lps, head_m], [0, 144], [30, 132], [70, 36]]}
  - trigger_levels

constraints:
  # In this file two junctions lie within 11 m of the top of the tanks that feed them, so no design
  # can give them 20 m. D-Town's file has both 20 m lower.
  - pressure: {min: 20 m, nodes: {with_demand: true, exclude: [J221, J297]}}
  - pressure: {min: 0 m}
  - tank_levels: {never_empty: true, recover: true}

objectives:
  - cost: {horizon: 364 d, water_price: 2 /m3}

report:
  - water_loss
  - capital_cost
  - energy_cost: {horizon: 364 d}
  - water_loss_cost: {horizon: 364 d, water_price: 2 /m3}

search:
  time_limit: 20 min
