"""The manual's examples run, its links lead somewhere, and its reference is current.

A code block that starts with a comment such as `# mine.toml` is saved under that name. One that follows a comment
`<!-- not run: reason -->` is only parsed.
"""

import re
import runpy
import shlex
import shutil

import pytest
import typer.main
from support import ROOT

from smeltsim import experiments
from smeltsim.cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_IN_FULL = {"experiments", "querying", "indices", "dashboard", "own-model", "scenarios"}
PYTHON_ONLY = {"model", "data"}  # their commands need the network
BLOCK = re.compile(r"(<!-- not run.*?-->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def commands_in(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [shlex.split(line.partition(" > ")[0], comments=True)[1:] for line in lines if line.startswith("smeltsim ")]


@pytest.fixture(scope="module")
def small(tmp_path_factory, run):
    """The shipped experiments with few runs, and the store that most examples start from."""
    folder = tmp_path_factory.mktemp("shipped")
    files = {name: folder / file.name for name, file in experiments.shipped().items()}
    for name, file in experiments.shipped().items():
        files[name].write_text(re.sub(r"\nn = \d+", "\nn = 32", file.read_text("utf-8")), "utf-8")
    return files, run(files["quickstart"], folder / "quickstart.zarr")


@pytest.mark.filterwarnings("ignore::smeltsim.SmeltsimWarning")
@pytest.mark.parametrize("name", sorted(RUN_IN_FULL | PYTHON_ONLY))
def test_the_examples_run(name, small, command, tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "shipped", lambda: small[0])
    shutil.copytree(small[1], tmp_path / "quickstart.zarr")
    names, ran = {}, 0
    for skipped, language, code in BLOCK.findall((ROOT / "docs" / f"{name}.md").read_text("utf-8")):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / file[1]).write_text(code, encoding="utf-8")
        elif language == "python" and not skipped:
            exec(code, names)
            ran += 1
        elif language == "sh" and not skipped and name in RUN_IN_FULL:
            for arguments in commands_in(code):
                result = command(*arguments)
                assert result.returncode == 0, (arguments, result.stderr)
                ran += 1
    assert ran


def test_every_command_in_the_manual_parses():
    found = [
        arguments
        for page in PAGES
        for _, language, code in BLOCK.findall(page.read_text("utf-8"))
        if language == "sh"
        for arguments in commands_in(code)
    ]
    assert len(found) > 30
    for arguments in found:
        command = typer.main.get_command(app)
        while hasattr(command, "commands"):
            command = command.commands[arguments.pop(0)]
        command.make_context("smeltsim", arguments)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text("utf-8")):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text("utf-8")] == []


def test_the_reference_is_current():
    made = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert made == (ROOT / "docs" / "reference.md").read_text("utf-8"), "run python docs/make_reference.py"
