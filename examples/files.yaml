# A reader, a router that caches two objects, and the origin of every name under /files.
nodes:
  reader: {role: user}
  edge: {cache: 2}
  publisher: {role: origin, prefix: /files}
links:
  - [reader, edge, 1]
  - [edge, publisher, 20]
