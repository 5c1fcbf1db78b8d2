# Three nginx caches in front of one origin. Delays are one way, in milliseconds.
nodes:
  origin: {prefix: /, url: "https://origin.example.org"}
  paris: {cache: 200kB}
  berlin: {cache: 200kB}
  madrid: {cache: 200kB}
links:
  - [paris, origin, 40]
  - [berlin, origin, 45]
  - [madrid, origin, 48]
  - [paris, berlin, 8]
  - [paris, madrid, 10]
