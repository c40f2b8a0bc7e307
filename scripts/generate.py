"""Writes what derives from the protos and the client: code, the study schema and the references.

With --check it writes nothing, and fails if what is committed differs.
"""

import json
import os
import sys
import tempfile
from importlib import resources
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet
from grpc_tools import protoc

ROOT = Path(__file__).resolve().parent.parent
CLIENT = ROOT / "clients" / "python"
SCHEMA = CLIENT / "headworks/study_files/study.schema.json"
REFERENCE = ROOT / "docs" / "reference"
# The fields of a FileDescriptorProto that hold messages, enums and services
_DEFINITIONS = (4, 5, 6)


def compile_protos(out: Path) -> dict[str, str]:
    """Generate the Python modules, and return every definition's comment by full name."""
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    protos = sorted(str(path) for path in (ROOT / "protos").rglob("*.proto"))
    outputs = [f"--{kind}_out={out}" for kind in ("python", "grpc_python")]
    outputs += [f"--{kind}_out=quiet:{out}" for kind in ("mypy", "mypy_grpc")]
    includes = [f"-I{ROOT / 'protos'}", f"-I{resources.files('grpc_tools') / '_proto'}"]
    described = out / "descriptors"
    extras = [f"--descriptor_set_out={described}", "--include_source_info"]
    if protoc.main(["protoc", *includes, *outputs, *extras, *protos]):
        sys.exit("protoc failed")
    for path in out.rglob("*_pb2_grpc.py"):
        if "class " not in path.read_text():
            path.unlink()
            path.with_suffix(".pyi").unlink()
    (out / "headworks/v1/__init__.py").write_text('"""Generated from the protos."""\n')
    comments = {}
    for file in FileDescriptorSet.FromString(described.read_bytes()).file:
        for location in file.source_code_info.location:
            if location.leading_comments and location.path[0] in _DEFINITIONS:
                item, names = file, [file.package]
                for number, index in zip(location.path[::2], location.path[1::2], strict=True):
                    item = getattr(item, item.DESCRIPTOR.fields_by_number[number].name)[index]
                    names.append(item.name)
                comments[".".join(names)] = " ".join(location.leading_comments.split())
    described.unlink()
    return comments


def main() -> None:
    check = sys.argv[1:] == ["--check"]
    stale = []

    def publish(target: Path, text: str | None) -> None:
        if (target.read_text("utf-8") if target.exists() else None) != text:
            stale.append(str(target.relative_to(ROOT)))
            if not check and text is None:
                target.unlink()
            elif not check and text is not None:
                target.parent.mkdir(exist_ok=True)
                target.write_text(text, encoding="utf-8")

    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        comments = compile_protos(out)
        names = {
            p.relative_to(top) for top in (out, CLIENT) for p in top.glob("headworks/v1/*.py*")
        }
        for name in sorted(names):
            publish(CLIENT / name, (out / name).read_text() if (out / name).exists() else None)

    # These need the modules just written.
    import client_reference
    import contract_reference

    from headworks.study_files.schema import study_schema

    publish(SCHEMA, json.dumps(study_schema(comments), indent=1) + "\n")
    pages = contract_reference.pages(comments) | client_reference.pages()
    for stem in sorted(pages.keys() | {path.stem for path in REFERENCE.glob("*.md")}):
        publish(REFERENCE / f"{stem}.md", pages.get(stem))
    if check and stale:
        sys.exit(f"out of date, run 'make generate': {', '.join(stale)}")


if __name__ == "__main__":
    main()
