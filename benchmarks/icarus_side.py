"""Replays a job in Icarus. simulator.py runs this with the Python that Icarus is installed in."""

import json
import sys
import time
from pathlib import Path

from icarus.execution import exec_experiment
from icarus.models.strategy.hashrouting import BaseHashrouting, HashroutingHybridSM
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
if "homes" in job:
    topology.graph["cache_assignment"] = dict(enumerate(job["nearest"]))
    topology.graph["clusters"] = [set() for _ in job["cluster_homes"]]
    for node, cluster in enumerate(job["cluster"]):
        topology.nodes[node]["cluster"] = cluster
        topology.graph["clusters"][cluster].add(node)
    BaseHashrouting.authoritative_cache = lambda _, content, cluster=None: (
        job["homes"] if cluster is None else job["cluster_homes"][cluster]
    )[content]
serve = HashroutingHybridSM.process_event


def serve_and_end(self, *args, **event):
    """Icarus leaves some of this strategy's sessions open, and their delay out of the sum."""
    serve(self, *args, **event)
    if self.controller.session is not None:
        self.controller.end_session()


HashroutingHybridSM.process_event = serve_and_end
strategy = job.get("strategy", {"name": "LCD"})
started = time.process_time()
results = exec_experiment(topology, events, {}, strategy, {"name": "LRU"}, collectors)
seconds = time.process_time() - started
figures = {"latency_ms": results["LATENCY"]["MEAN"], "hit_rate": results["CACHE_HIT_RATIO"]["MEAN"]}
print(json.dumps({"seconds": seconds, **figures}))
