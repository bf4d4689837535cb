"""Every example in the README and the manual runs, and prints what the page shows."""

import doctest
import re
import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.prints

ROOT = Path(__file__).parent.parent
# A block of text straight after one of Python is what that prints.
BLOCK = re.compile(
    r"^```(python|pycon)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {page.name: BLOCK.findall(page.read_text(encoding="utf-8")) for page in PAGES}


@pytest.mark.parametrize("page", [name for name, blocks in EXAMPLES.items() if blocks])
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    names = {}
    for kind, text, printed in EXAMPLES[page]:
        if "import svy" in text:
            pytest.importorskip("svy")
        if kind == "python":
            capsys.readouterr()
            exec(text, names)
            assert not printed or capsys.readouterr().out == printed
        else:
            test = doctest.DocTestParser().get_doctest(text, names, page, page, 0)
            assert not runner.run(test, clear_globs=False).failed
            names = test.globs


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "tutorials" / "quickstart.py"))
    assert "Drew 2,070 of 336,776 flights." in capsys.readouterr().out
