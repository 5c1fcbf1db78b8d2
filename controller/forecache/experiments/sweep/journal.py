"""Each run's result, written as it ends, so that a sweep can go on after an interruption."""

import json
from dataclasses import astuple
from pathlib import Path

from forecache.errors import InputError
from forecache.experiments.sweep.jobs import Job, Record


class Journal:
    """It only ever grows. Runs of other inputs stay in it, and are not used."""

    def __init__(self, path: Path, fingerprint: str, released_fingerprint: str = "") -> None:
        """A run that has no format was written by an earlier release, with its own fingerprint."""
        self._path, self._fingerprint = path, fingerprint
        self.records: dict[Job, Record] = {}
        for line in path.read_bytes().splitlines() if path.is_file() else ():
            try:
                entry = json.loads(line)
                wanted = fingerprint if "format" in entry else released_fingerprint or fingerprint
                if entry["inputs"] == wanted:
                    self.records[Job(*entry["job"])] = entry["result"]
            except (ValueError, KeyError, TypeError):
                continue  # It was cut short, and its run will be made again.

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
