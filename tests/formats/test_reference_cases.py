"""The reference's files that were once misread or refused."""

from tests.support.commands import forecache

NETWORKS = (".graphml", ".intra", "edges.txt", "caida.txt", "ps.txt", "-s.txt")


def test_each_gives_its_right_values(reference):
    rows = reference.table("cases/files/expected.csv")
    assert len(rows) > 25
    for row in rows:
        files = [reference.folder / "cases/files" / name for name in row["file"].split()]
        words = files if row["file"].endswith(NETWORKS) else [f"--trace={file}" for file in files]
        found = forecache("check", *words, "--json").json
        expected = dict(pair.split("=") for pair in row["expected"].split())
        assert {key: str(found[key]) for key in expected} == expected, row
