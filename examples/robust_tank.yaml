# Hillside's hill runs short of pressure at the evening peak. Does the town need a tank, where and
# how big, and which mains should be replaced, given that demand is uncertain?
name: A tank for Hillside
network: hillside.inp

decisions:
  - pipe_size:
      pipes: {tag: main}
      catalogue: pipes.csv
      keep_existing: true
  - new_tank:
      nodes: [J70, J78, J84, J86, J94]
      elevation: {min: 62 m, max: 78 m}
      volume: {min: 200 m3, max: 2500 m3}
      cost: {fixed: 120000, volume: 300 /m3, height: 3000 /m}

uncertainty:
  demand: {nodes: all}      # each from 50% to 150% of the file's
  correlation: 0.5
  samples: 30

constraints:
  - pressure: {min: 25 m}
  - velocity: {max: 2.5 m/s}
  - tank_levels: {min: 10 %, recover: true}
  - robustness: {min: 70 %}

objectives:
  - cost: {horizon: 25 years, discount_rate: 5 %}
  - water_age: {threshold: 0 h}
  - robustness

search:
  time_limit: 90 s
  designs: 15
