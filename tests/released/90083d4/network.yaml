# The network of campus.graphml.
nodes:
  lectures: {role: origin, prefix: /lectures}
  mirror: {role: origin, prefix: /packages}
  core: {cache: 4}
  north: {cache: 2}
  south: {cache: 2}
  east: {cache: 2}
  library: {role: user}
  labs: {role: user}
  café: {role: user}
links:
  - {a: core, b: lectures, delay_ms: 15}
  - {a: core, b: mirror, delay_ms: 30}
  # A list gives the two ends, the delay in ms, and the capacity in Mbit/s.
  - [core, north, 1.5, 1000]
  - [core, south, 2, 1000]
  - [core, east, 2.5, 100]
  - [north, south, 1]
  - [north, library, 0.5]
  - [south, labs, 0.5]
  - [east, café, 0.5]
