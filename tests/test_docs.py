"""The manual's examples run, its commands parse, and its links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import shlex

import pytest

from benchmarks.harness import ROOT
from streamgauge import pipelines, sketches, transforms
from streamgauge.pipelines import _cli, _runners

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
pages = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    assert len(namespace) > 2


@pages
def test_commands_parse_and_links_lead_somewhere(page):
    text = page.read_text()
    for command in re.findall(
        r"^ *streamgauge ([a-z]+ [^|>#\n]*)", text.replace("\\\n", " "), re.M
    ):
        if "..." not in command and command.split()[0] in _cli.build_parser().format_help().split():
            arguments = _cli.parse(shlex.split(command))
            if arguments.beam:
                _runners.check_options(arguments)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_flag_is_in_the_manual():
    manual = "".join(page.read_text() for page in PAGES)
    (commands,) = (a.choices for a in _cli.build_parser()._actions if a.dest == "command")
    flags = {flag for parser in commands.values() for flag in parser._option_string_actions}
    assert {
        flag for flag in flags - {"-h", "--help"} if not re.search(rf"{flag}(?![\w-])", manual)
    } == set()


@pytest.mark.parametrize("package", [sketches, transforms, pipelines], ids=lambda p: p.__name__)
def test_doctests_pass_and_public_names_are_documented(package):
    manual = "".join(page.read_text() for page in PAGES)
    for name in package.__all__:
        assert getattr(package, name).__doc__, name
        assert re.search(rf"`[\w.]*\b{name}\b|import .*\b{name}\b", manual), name
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("__main__"):
            assert doctest.testmod(importlib.import_module(module.name)).failed == 0
