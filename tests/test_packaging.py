"""Installed outside the checkout. Dependencies come from this environment, not the network."""

import ast
import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from mdcore import backend
from tests.reference import tables

ROOT = Path(__file__).parents[1]


def run(*command, **settings):
    return subprocess.run(command, check=True, capture_output=True, text=True, **settings).stdout


def from_wheel():
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", "dist", ROOT)
    return next(Path("dist").glob("*.whl"))


def from_git():
    """A repository of the working tree, so that uncommitted work is what is tested."""
    for folder in ("mdcore", "connectors", "flows"):
        shutil.copytree(ROOT / folder, Path("repository", folder))
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, "repository")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *words, cwd="repository")
    return f"git+{Path('repository').resolve().as_uri()}"


@pytest.mark.stack
@pytest.mark.parametrize("requirement", [from_wheel, from_git])
def test_an_installed_copy_imputes_a_csv(requirement):
    if requirement is from_git and not shutil.which("git"):
        pytest.skip("git is not installed")
    site = Path("site").resolve()
    offline = ["--no-deps", "--no-index", "--no-build-isolation"]
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, requirement())
    environment = os.environ | {"PYTHONPATH": str(site)}
    if requirement is from_git:  # The wheel's copy has shown that the kernels compile.
        environment["NUMBA_DISABLE_JIT"] = "1"
    where = "import mdcore, mdcore_flows as f, mdcore_connectors as c; print(mdcore, f, c)"
    assert run(sys.executable, "-c", where, env=environment).count(str(site)) == 3
    tables.fitness().write_csv("fitness.csv")
    printed = run(site / "bin" / "mdcore", "impute", "fitness.csv", "--json", env=environment)
    assert json.loads(printed)["status"] == "published"


@pytest.mark.parametrize("folder", ["mdcore", "connectors/mdcore_connectors", "flows/mdcore_flows"])
def test_no_two_files_of_a_package_share_a_name(folder):
    names = Counter(path.stem for path in (ROOT / folder).rglob("*.py") if path.stem != "__init__")
    assert [name for name, count in names.items() if count > 1] == []


def test_every_name_of_the_backend_loads():
    source = ast.parse(Path(backend.__file__).read_bytes())
    imports = (node for node in ast.walk(source) if isinstance(node, ast.ImportFrom))
    for imported in (name for node in imports for name in node.names):
        assert hasattr(backend, imported.name)
