"""The file runs.jsonl, which saves each run's result so that an interrupted sweep can resume."""

import json
from dataclasses import astuple
from pathlib import Path

from forecache.errors import InputError
from forecache.experiments.sweep.jobs import Job, Record


class Journal:
    """The saved results of a sweep, as a file with one JSON object on each line.

    The file is only ever appended to. Runs that were made with other inputs stay in it, but are
    left out of `records`.
    """

    def __init__(self, path: Path, fingerprint: str, released_fingerprint: str = "") -> None:
        """Load the runs whose inputs have this fingerprint.

        A line with no `format` key comes from an earlier release, and is compared with
        `released_fingerprint` instead.
        """
        self._path = path
        self._fingerprint = fingerprint
        self.records: dict[Job, Record] = {}
        for line in path.read_bytes().splitlines() if path.is_file() else ():
            try:
                entry = json.loads(line)
                wanted = fingerprint if "format" in entry else released_fingerprint or fingerprint
                if entry["inputs"] == wanted:
                    self.records[Job(*entry["job"])] = entry["result"]
            except (ValueError, KeyError, TypeError):
                continue  # The line was cut short, and its run will be made again.

    def add(self, job: Job, record: Record) -> None:
        self.records[job] = record
        line = json.dumps(
            {"format": 2, "inputs": self._fingerprint, "job": astuple(job), "result": record}
        )
        try:
            with self._path.open("a", encoding="utf-8") as file:
                file.write("\n" + line)  # The line before may have been cut short.
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
