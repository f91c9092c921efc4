"""The examples in the README and the manual run, and the reference is complete."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer

import rereserve as rr
from rereserve.cli import flags
from rereserve.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = {
    path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}
BLOCK = re.compile(r"```(python|sh|toml)\n(.*?)```", re.DOTALL)
RUNNABLE = re.compile(r"```(python|toml|sh\nrereserve )")

pytestmark = pytest.mark.filterwarnings("ignore::rereserve.ReserveWarning")


@pytest.mark.parametrize("name", sorted(name for name, text in PAGES.items() if RUNNABLE.search(text)))
def test_the_examples_run(name, cli, examples, paid, capfd):
    shutil.copytree(examples, "examples")
    namespace, runs = {}, {}
    for language, code in BLOCK.findall(PAGES[name]):
        if language == "python":
            exec(code, namespace)
            capfd.readouterr()
        elif language == "toml" and "[[judgement]]" in code:
            Path("review.toml").write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("space.toml").write_text(code, encoding="utf-8")
            assert set(rr.ReserveSearch("space.toml").fit(paid).results_["status"]) == {"ok"}
        else:
            for line in re.findall(r"^(?:.* && python -m )?rereserve (.*)", code, re.MULTILINE):
                result = cli(*(runs.get(word, word) for word in shlex.split(line)))
                assert not re.search("could not be made|did not take the run", result.err)
                if saved := re.search(r"^  run +(.*)", result.out, re.MULTILINE):
                    runs = {"PORTFOLIO_RUN": saved[1], **runs, "OLD_RUN": runs.get("RUN"), "RUN": saved[1]}
    assert namespace or runs


@pytest.mark.parametrize("name", sorted(PAGES))
def test_every_link_leads_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name]):
        path = (ROOT if name == "README.md" else ROOT / "docs") / (target or name)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_reference_names_everything_public():
    assert [name for name in rr.__all__ if f"`{name}`" not in PAGES["api.md"]] == []
    commands, page = typer.main.get_command(app).commands, PAGES["commands.md"]
    assert [name for name in commands if f"| `{name}" not in page] == []
    groups = flags.MODEL | flags.SEARCH | flags.RISK | flags.RANGES | flags.ABOUT | flags.OUTPUT
    assert [name for name in groups if not re.search(f"`--(no-)?{name.replace('_', '-')}[` ]", page)] == []
    assert [
        name for name in PAGES if name != "README.md" and f"(docs/{name})" not in PAGES["README.md"]
    ] == []
