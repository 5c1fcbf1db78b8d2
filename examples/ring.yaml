# Four routers in a ring. Requests usually go by way of north, which has the largest cache.
nodes:
  viewers: {role: user}
  west: {cache: 10}
  north: {cache: 300}
  south: {cache: 30}
  east: {cache: 10}
  videos: {role: origin, prefix: /videos}
links:
  - [viewers, west, 0.5]
  - [west, north, 2]
  - [north, east, 2]
  - [west, south, 4]
  - [south, east, 4]
  - [east, videos, 20]
