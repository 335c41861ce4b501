"""The manual's commands and snippets, run page by page in an empty folder.

In `sh` blocks each `ascentloop` line runs and must exit 0; other lines must name only targets and files that
exist. `python` blocks run in one namespace. `toml` blocks must load; a fragment is laid over vega-flight.
One comment on the line before a fence makes an exception:

    <!-- test: parse -->            only parse it: for what is slow, or needs two terminals or a cluster
    <!-- test: exit 1 -->           expect this exit status
    <!-- test: with --runs 2 -->    add these arguments
    <!-- test: file my_law.py -->   save it under this name, for later blocks
"""

import re
import shlex
import shutil
import tomllib
from itertools import takewhile
from pathlib import Path

import pytest

import ascentloop
from ascentloop.cli import COMMANDS, build_parser
from ascentloop.scenario.wording import models_in

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("README.md"), *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(
    r"(?:<!-- test: (\w+) ?([^\n]*?) -->\n)?^( *)```(\w*)\n(.*?)^\3```", re.MULTILINE | re.DOTALL
)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def run_shell(code, mark, detail, cli):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line.removeprefix("$ "), comments=True)
        words = list(takewhile(lambda word: word not in (">", "|", "&", "&&"), words))
        for word in words[1:]:
            if words[0] == "make" and re.fullmatch(r"[a-z][\w-]*", word):
                assert re.search(rf"^{word}:", text_of("Makefile"), re.MULTILINE), line
            if re.fullmatch(r"(benchmarks|tests|\.ci)/[\w/.-]+", word):
                assert (ROOT / word).exists(), line
        if not words or Path(words[0]).name != "ascentloop":
            continue
        if mark == "parse":
            build_parser().parse_args(words[1:])
        else:
            outcome = cli(*words[1:], *shlex.split(detail if mark == "with" else ""))
            assert outcome.status == (int(detail) if mark == "exit" else 0), f"{line}\n{outcome.err}"


def load_toml(code, mark):
    data = tomllib.loads(code)
    if mark != "parse":
        whole = "extends" in data or {"site", "vehicle", "stages", "target", "phases"} <= {*data}
        Path("snippet.toml").write_text(
            code if whole else f'extends = "vega-flight"\n{code}', encoding="utf-8"
        )
        ascentloop.load("snippet.toml")


@each_page
def test_the_commands_and_snippets_of_a_page_work(page, cli, tmp_path, monkeypatch):
    for folder in ("examples", "scenarios"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.syspath_prepend(tmp_path)
    namespace = {"__name__": "__main__"}
    for mark, detail, indent, language, block in FENCE.findall(text_of(page)):
        assert mark in ("", "parse", "exit", "with", "file"), f"unknown mark: {mark}"
        code = re.sub(f"^{indent}", "", block, flags=re.MULTILINE)
        if mark == "file":
            Path(detail).write_text(code, encoding="utf-8")
        if language in ("sh", "bash"):
            run_shell(code, "parse" if mark == "file" else mark, detail, cli)
        elif language == "toml":
            load_toml(code, mark)
        elif language == "python":
            compiled = compile(code, page.name, "exec")
            if mark not in ("parse", "file"):
                exec(compiled, namespace)


@each_page
def test_the_links_of_a_page_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", text_of(page))):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(file), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def keys_in(model):
    for name, field in model.model_fields.items():
        yield name
        for inner in models_in(field.annotation):
            yield from keys_in(inner)


def words_in_code_spans(page):
    return {
        word
        for span in re.findall("`([^`]+)`", FENCE.sub("", text_of(page)))
        for word in re.findall(r"\w+", span)
    }


def test_the_scenario_reference_names_every_key():
    assert {*keys_in(ascentloop.Scenario)} - words_in_code_spans("docs/scenarios.md") == set()


def test_the_api_page_names_every_command_and_public_name():
    assert {*COMMANDS, *ascentloop.__all__} - words_in_code_spans("docs/api.md") == set()
