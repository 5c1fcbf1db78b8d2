"""The reference data and scripts that FORECACHE_REFERENCE names."""

import csv
import json
import subprocess
import sys


class Reference:
    def __init__(self, folder, scratch):
        self.folder, self.scratch = folder, scratch

    def network(self, name):
        return self.folder / f"data/networks/{name}.graphml"

    def table(self, name):
        with (self.folder / name).open() as file:
            return list(csv.DictReader(file))

    def script(self, name, *arguments):
        command = [sys.executable, "-B", self.folder / "reference" / name, *map(str, arguments)]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def inputs(self, network, spread=0, requests=0):
        """The folder with make_inputs.py's demand.csv and trace.csv."""
        out = self.scratch / f"{network}-{spread}-{requests}"
        if not out.exists():
            flags = "--spread", spread, "--requests", requests
            self.script("make_inputs.py", self.network(network), out, *flags)
        return out

    def trace(self, network, name):
        out = self.scratch / f"{network}-{name}.csv"
        if not out.exists():
            source = self.folder / f"data/traces/{name}.csv.gz"
            out.write_text(self.script("map_trace.py", self.network(network), source))
        return out

    def score(self, network, demand, plan, routing):
        path = self.scratch / "plan.json"
        path.write_text(json.dumps(plan))
        return json.loads(
            self.script("score_plan.py", self.network(network), demand, path, routing)
        )
