"""The manual's commands, files and links are real."""

import importlib
import re
import shlex
from pathlib import Path

import pytest

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.settings.config import add_missing_keys, flat_config
from globe_ferminet.settings.config_files import load_config, split_spec
from globe_ferminet.storage.shipped import MODELS, locate

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
AS_TYPED = [
    "README.md",
    "docs/tutorial.md",
    "docs/pretrained.md",
    "docs/observables.md",
    "docs/states.md",
    "CONTRIBUTING.md",
]


def commands(page):
    for block in re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(), re.S):
        for line in block.replace("\\\n", " ").splitlines():
            if words := shlex.split(line, comments=True):
                yield words


@pytest.mark.parametrize("page", AS_TYPED)
def test_commands_name_real_files_flags_keys_and_earlier_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    keys, written, checked = flat_config(add_missing_keys(load_config("joint.py"))), set(), 0
    for program, *words in commands(page):
        checked += 1
        if program == "make":
            assert f"\n{words[0]}:" in Path("Makefile").read_text()
            if words == ["run"]:
                written |= set(re.findall(r"--out ([\w/]+)", Path("Makefile").read_text()))
        elif program == "ferminet":
            assert words[0] == "--config" and split_spec(words[1])[0].is_file()
            assert {w.removeprefix("--config.") for w in words[2::2]} <= keys.keys()
        elif program == "globe-ferminet":
            args = cli._parse(words)
            assert {key for key, _ in args.overrides} <= keys.keys()
            assert all(gf.read(path) for path in getattr(args, "files", []))
            read = [*getattr(args, "runs", []), *(getattr(args, k, None) for k in ("run", "init"))]
            assert all(
                locate(Path(run)).is_relative_to(MODELS) for run in {*read} - {None, *written}
            )
            written.add(getattr(args, "out", None))
        elif program == "python":
            assert words[0] == "-m" and Path(words[1].replace(".", "/") + ".py").is_file()
        else:
            assert program in (".", "pip")
    assert checked


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_examples_exist(page):
    text = re.sub(r"```math.*?```", "", page.read_text(), flags=re.S)
    links = [page.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    examples = [ROOT / name for name in re.findall(r"examples/[\w.]*\w", text)]
    assert [path for path in links + examples if not path.exists()] == []


def anchors(page):
    """As GitHub makes them from the headings."""
    text = re.sub(r"```.*?```", "", page.read_text(), flags=re.S)
    headings = re.findall(r"^#+ (.*)$", text, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_real_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text())
    assert [
        f"{name}#{anchor}"
        for name, anchor in links
        if anchor not in anchors(page.parent / (name or page.name))
    ] == []


def test_the_table_of_equations_names_real_functions():
    rows = re.findall(r"`([\w/]+\.py)` \| `(\w+)` \|", (ROOT / "docs/method.md").read_text())
    assert len(rows) > 20
    for file, function in rows:
        assert f"def {function}(" in (ROOT / "globe_ferminet" / file).read_text()


def test_the_public_modules_have_the_names_that_are_listed():
    section = (ROOT / "docs/python-api.md").read_text().split("## Public modules")[1]
    rows = re.findall(r"^\| `(globe_ferminet[\w.]*)` \| (.*) \|$", section, re.M)
    assert len(rows) > 8
    for module, names in rows:
        assert set(re.findall(r"`(\w+)`", names)) <= set(dir(importlib.import_module(module)))


def test_the_version_is_the_same_everywhere(capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(["--version"])
    assert (stop.value.code, capsys.readouterr().out) == (0, f"globe-ferminet {gf.__version__}\n")
    assert f"\nversion: {gf.__version__}\n" in (ROOT / "CITATION.cff").read_text()
