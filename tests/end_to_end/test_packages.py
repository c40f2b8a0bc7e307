"""The built packages work outside the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

from tests.models import EXAMPLES, ROOT, lenient_demo


def installed(project, folder):
    """Unpack a wheel beside its dependencies alone, and return how to run its command."""
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        folder,
        project,
    ]
    subprocess.run(build, check=True, capture_output=True)
    site = folder / "site"
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(site)
    wanted, seen = (
        tomllib.loads((project / "pyproject.toml").read_text())["project"]["dependencies"],
        set(),
    )
    for requirement in map(Requirement, wanted):
        if requirement.name not in seen and (
            not requirement.marker or requirement.marker.evaluate({"extra": ""})
        ):
            seen.add(requirement.name)
            distribution = metadata.distribution(requirement.name)
            wanted += distribution.requires or []
            for top in {file.parts[0] for file in distribution.files} - {".."}:
                if not (site / top).exists():
                    (site / top).symlink_to(Path(sysconfig.get_path("purelib"), top))
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "venv"], check=True)

    def command(*arguments):
        line = [folder / "venv/bin/python", "-m", "headworks", *arguments]
        return subprocess.run(
            line,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(site)},
            capture_output=True,
            text=True,
        )

    return site, command


def lend_kernels(site):
    """Spare the wheel a minute of compiling, which `make test-installs` does from nothing."""
    source = ROOT / "services"
    for file in (site / "headworks_services").rglob("*.py"):
        own = source / file.relative_to(site)
        shutil.copystat(own, file)  # Numba's cache goes by a file's date
        for kernel in (own.parent / "__pycache__").glob(f"{own.stem}.*.nb[ic]"):
            (file.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(kernel, file.parent / "__pycache__")


def test_the_wheel_runs_the_main_job(tmp_path):
    site, command = installed(ROOT, tmp_path)
    lend_kernels(site)
    (tmp_path / "demo.yaml").write_text(lenient_demo())
    ran = command("run", tmp_path / "demo.yaml", "--out", "out", "--evaluations", "12")
    assert ran.returncode == 0, ran.stderr
    assert ",true," in (tmp_path / "out" / "designs.csv").read_text()


def test_the_client_package_talks_to_a_server_without_ray(server, tmp_path):
    site, command = installed(ROOT / "clients" / "python", tmp_path)
    assert not {"ray", "wntr", "epanet", "headworks_services"} & {
        path.name for path in site.iterdir()
    }
    job = ("run", EXAMPLES / "grid9.yaml", "--out", "out", "--evaluations", "2000")
    assert "only the client is installed" in command(*job).stderr
    assert "design-001" in command(*job, "--server", server.address).stdout
    assert "Headworks study" in command("schema").stdout
