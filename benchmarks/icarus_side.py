"""Replays a job in Icarus. simulator.py runs this with the Python that Icarus is installed in."""

import json
import sys
import time
from pathlib import Path

from icarus.execution import exec_experiment
from icarus.scenarios import IcnTopology

job = json.loads(Path(sys.argv[1]).read_text())
topology = IcnTopology()
topology.graph["delay_unit"] = "ms"
for node, stack in enumerate(job["stacks"]):
    topology.add_node(node, stack=tuple(stack))
for a, b, delay_ms in job["links"]:
    topology.add_edge(a, b, delay=delay_ms, weight=delay_ms, type="internal")
events = [
    (place, {"receiver": node, "content": obj, "log": True})
    for place, (node, obj) in enumerate(job["requests"])
]
collectors = {"LATENCY": {}, "CACHE_HIT_RATIO": {}}
started = time.process_time()
results = exec_experiment(topology, events, {}, {"name": "LCD"}, {"name": "LRU"}, collectors)
seconds = time.process_time() - started
print(json.dumps({"seconds": seconds, "latency_ms": results["LATENCY"]["MEAN"]}))
