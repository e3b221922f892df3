"""The manual's code runs, its links hold, and it covers the public names."""

import doctest
import inspect
import re

import pytest
from helpers import ROOT

import skib
import skib.export

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
FENCED = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)
LINK = re.compile(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)")
ABOUT = re.compile(r"^(\w+) = .*  # About (\d+\.\d+)$", re.MULTILINE)
PUBLIC = {
    f"{module.__name__}.{name}".removeprefix("skib."): getattr(module, name)
    for module in (skib, skib.datasets, skib.export, skib.lazy)
    for name in module.__all__
    if name not in ("datasets", "lazy")
}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if CODE.search(page.read_text("utf-8"))],
    ids=name_of,
)
def test_the_code_prints_what_its_comments_say(page, capsys):
    """A line ``print(...)  # text`` must print that text.

    After a line ``name = ...  # About 0.98``, the name must hold that figure, to within
    one in its last digit.
    """
    code = "\n".join(CODE.findall(page.read_text("utf-8")))
    names = {}
    exec(compile(code, page.name, "exec"), names)
    expected = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    assert capsys.readouterr().out.splitlines() == expected
    for name, figure in ABOUT.findall(code):
        last_digit = 10.0 ** -len(figure.partition(".")[2])
        assert names[name] == pytest.approx(float(figure), abs=last_digit), name


def test_the_readme_states_its_accuracy_in_the_form_that_is_checked():
    assert "accuracy" in dict(ABOUT.findall((ROOT / "README.md").read_text("utf-8")))


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def anchors(page):
    """Return the anchors that GitHub and Sphinx give to a page's headings."""
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_link_leads_to_a_file_and_its_anchor_to_a_heading(page):
    for path, anchor in LINK.findall(prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert anchor in anchors(target), f"{path}#{anchor}"


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_and_an_entry(name):
    assert doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]))
    assert f"| `{name}` |" in (ROOT / "docs" / "api.md").read_text("utf-8")


@pytest.mark.parametrize("name", PUBLIC)
def test_an_editor_can_find_the_source_of_a_public_name(name):
    short_name = name.rpartition(".")[2]
    assert re.search(rf"(class|def) {short_name}\b", inspect.getsource(PUBLIC[name]))
