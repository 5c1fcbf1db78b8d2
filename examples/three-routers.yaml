# The network of docs/getting-started/walkthrough.md. Each router holds one object.
nodes:
  west: {role: user}
  east: {role: user}
  left: {cache: 1}
  right: {cache: 1}
  core: {cache: 1}
  origin: {role: origin, prefix: /}
links:
  - [west, left, 1]
  - [east, right, 1]
  - [left, core, 4]
  - [right, core, 4]
  - [core, origin, 20]
