# When should the pumps run tomorrow? The tariff is the file's own.
# Run it with --network van_zyl.inp, or with any model of one day that has prices in [ENERGY].
name: A day's pump schedule

overrides:
  links:                       # all stand still now, so running from the first minute is a start
    - {id: pmp1, status: closed}
    - {id: pmp2, status: closed}
    - {id: pmp6, status: closed}

decisions:
  - pump_schedule: {step: 15 min, max_starts: 3, min_run: 30 min}

constraints:
  - pressure: {min: 0 m, nodes: with_demand}
  - tank_levels: {min: 1 %, recover: true}

objectives:
  - cost: {horizon: 1 d}

report: [pump_energy]

search:
  time_limit: 60 s
