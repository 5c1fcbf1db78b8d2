"""`forecache size` on traces with real places, beside a replay of what it wrote and an even split.

.venv/bin/python benchmarks/sizing.py REFERENCE [MOVIELENS_100K]

CRAN's downloads enter GEANT at their countries' routers. MOVIELENS_100K is the folder with
GroupLens's data set of that name. Its ratings are used as requests. Each enters at a large city of
the region that the first digit of the user's ZIP code stands for. CPU times are of whole commands.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CITIES = {
    "0": ("Boston", 42.36, -71.06),
    "1": ("New York", 40.71, -74.01),
    "2": ("Washington", 38.91, -77.04),
    "3": ("Atlanta", 33.75, -84.39),
    "4": ("Detroit", 42.33, -83.05),
    "5": ("Minneapolis", 44.98, -93.27),
    "6": ("Chicago", 41.88, -87.63),
    "7": ("Dallas", 32.78, -96.80),
    "8": ("Denver", 39.74, -104.99),
    "9": ("San Francisco", 37.77, -122.42),
}


def forecache(*words: object) -> tuple[dict, float]:
    """Run a command, and return its JSON and the CPU seconds that it took."""
    before = sum(os.times()[2:4])
    command = [sys.executable, "-m", "forecache", *map(str, words), "--json"]
    output = subprocess.run(command, capture_output=True, check=True).stdout
    return json.loads(output), sum(os.times()[2:4]) - before


def movielens(source: Path, folder: Path) -> tuple[Path, Path]:
    """Write a list of sites and a log. Users with no US ZIP code are left out."""
    sites = folder / "sites.csv"
    sites.write_text("site,lat,lon\n" + "".join("{},{},{}\n".format(*c) for c in CITIES.values()))
    users = (line.split("|") for line in (source / "u.user").read_text().splitlines())
    region = {user[0]: user[4][0] for user in users}
    ratings = (line.split() for line in (source / "u.data").read_text().splitlines())
    rows = (
        f"{time},{CITIES[region[user]][0]}-user,/films/{film}\n"
        for user, film, _, time in ratings
        if region[user] in CITIES
    )
    log = folder / "ratings.csv"
    log.write_text("time,node,name\n" + "".join(rows))
    return sites, log


def compare(network: object, log: Path, goal: list[str], out: Path) -> dict:
    sized, size_cpu_s = forecache("size", network, "--trace", log, *goal, "--out", out)
    rest = "--trace", log, "--warmup", sized["fitted_requests"]
    replayed, _ = forecache("simulate", out, *rest)
    each = f"{sized['budget'] // len(sized['caches'])}{'B' * (sized['unit'] == 'bytes')}"
    even, simulate_cpu_s = forecache("simulate", network, "--cache", each, *rest)
    return {
        "goal": " ".join(goal),
        "budget": sized["budget"],
        "hit_rate": round(sized["hit_rate"], 3),
        "promised_ms": round(sized["latency_ms"], 2),
        "replayed_ms": round(replayed["results"][0]["latency_ms"], 2),
        "even_ms": round(even["results"][0]["latency_ms"], 2),
        "cpu_over_simulate": round(size_cpu_s / simulate_cpu_s, 2),
    }


def main(reference: Path, ratings: Path | None, folder: Path) -> None:
    cran = "topozoo/Geant2012", reference / "data/traces/cran-europe.csv.gz"
    cases = [("cran", cran, ["--budget", "740MB"]), ("cran", cran, ["--hit-rate", "0.9"])]
    if ratings:
        films = movielens(ratings, folder)
        goals = ["--budget", "300"], ["--budget", "1000"], ["--latency", "25"]
        cases += [("movielens", films, goal) for goal in goals]
    for number, (name, files, goal) in enumerate(cases):
        figures = compare(*files, goal, folder / f"{number}.yaml")
        print(json.dumps({"trace": name} | figures), flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None, Path(scratch))
