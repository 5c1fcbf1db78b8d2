"""What a release wrote still opens. Each folder here holds the files of the commit that it names.

The keys in `certs/` were made for these tests, and guard nothing.
"""

import shutil
from pathlib import Path

import pytest
from cryptography import x509
from google.protobuf.descriptor_pb2 import FileDescriptorProto

from forecache import load_network
from forecache.security.identities import identities, identity
from forecache_proto.tls import Credentials
from forecache_proto.v1 import control_pb2 as pb
from tests.support.commands import forecache


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("90083d4"), tmp_path / "stored")


def declarations(serialized):
    file = FileDescriptorProto.FromString(serialized)
    fields = {(m.name, f.SerializeToString()) for m in file.message_type for f in m.field}
    calls = {(s.name, call.SerializeToString()) for s in file.service for call in s.method}
    return {file.package, *fields, *calls}


def test_protocol_has_only_been_added_to(stored):
    released = declarations((stored / "control.descriptor").read_bytes())
    assert len(released) > 100
    assert released <= declarations(pb.DESCRIPTOR.serialized_pb)


def test_network_files_open_whole(stored):
    typed, written = (load_network(stored / f"network.{kind}") for kind in ("yaml", "graphml"))
    assert (typed.nodes, set(typed.links)) == (written.nodes, set(written.links))
    assert (len(typed.nodes), len(typed.links), typed.nodes[2].cache.amount) == (9, 9, 4)


def test_sweep_goes_on_from_its_journal_and_runs_nothing_again(stored):
    journal = (stored / "runs.jsonl").read_bytes()
    flags = f"--trace={stored}/trace.csv", "--cache=2", "--strategy=lce,greedy-caching", "--seeds=1"
    assert forecache("compare", stored / "network.yaml", *flags, "--out", stored).status == 0
    assert (stored / "runs.jsonl").read_bytes() == journal
    assert "32.58" in (stored / "results.csv").read_text("utf-8")


def test_sweep_file_runs_again(stored, tmp_path):
    assert "32.58" in forecache("compare", stored / "sweep.yaml", "--out", tmp_path / "new").out


def test_certificate_folder_opens_and_its_authority_signs_for_new_nodes(stored):
    certs = stored / "certs"
    old = Credentials.read(certs / "nodes/r")
    assert identities(old.certificate) == {identity("r")}
    assert forecache("certs", stored / "network.yaml", "--out", certs).status == 0
    new = x509.load_pem_x509_certificate(Credentials.read(certs / "nodes/core").certificate)
    new.verify_directly_issued_by(x509.load_pem_x509_certificate(old.authority))
