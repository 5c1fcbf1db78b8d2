"""Generate the typed stubs of control.proto: in place, or into the folder given."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent


def generate(out: Path) -> None:
    tools = Path(sys.executable).parent
    outputs = [f"--{kind}_out={out}" for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    plugins = [f"--plugin={tools / name}" for name in ("protoc-gen-mypy", "protoc-gen-mypy_grpc")]
    source = ROOT / "forecache_proto/v1/control.proto"
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}"]
    subprocess.run([*protoc, *plugins, *outputs, str(source)], check=True)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT)
