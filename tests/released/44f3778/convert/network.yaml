nodes:
- {name: lectures, role: origin, prefix: /lectures}
- {name: mirror, role: origin, prefix: /packages}
- {name: core, role: router, cache: 4}
- {name: north, role: router, cache: 2}
- {name: south, role: router, cache: 2}
- {name: east, role: router, cache: 2}
- {name: library, role: user}
- {name: labs, role: user}
- {name: café, role: user}
links:
- {a: core, b: lectures, delay_ms: 15.0}
- {a: core, b: mirror, delay_ms: 30.0}
- {a: core, b: north, delay_ms: 1.5, capacity_mbps: 1000.0}
- {a: core, b: south, delay_ms: 2.0, capacity_mbps: 1000.0}
- {a: core, b: east, delay_ms: 2.5, capacity_mbps: 100.0}
- {a: north, b: south, delay_ms: 1.0}
- {a: north, b: library, delay_ms: 0.5}
- {a: south, b: labs, delay_ms: 0.5}
- {a: east, b: café, delay_ms: 0.5}
