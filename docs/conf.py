"""Build the manual with ``python -m sphinx -W docs site``.

The Markdown is written to read well in the repository. The hooks here turn it into a
site: they write a page per public name, link those names, and send links to the
examples on to the gallery.
"""

import inspect
import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.transforms import SphinxTransform

import skib
import skib.export

DOCS = Path(__file__).parent
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (skib, skib.datasets, skib.export, skib.lazy)
    for name in module.__all__
    if name != "datasets"
}

NAVIGATION = (
    "Guide <guide>",
    "Examples <generated/examples/index>",
    "API <api>",
    "Research <research>",
    "Benchmarks <benchmarks>",
    "Limits <limits>",
    "embedding",
    "bins",
    "selection",
    "groups",
    "input",
    "model",
    "onnx",
    "sql",
    "method",
    "*",
)

sys.path.insert(0, str(DOCS))

project = "skib"
release = skib.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
default_role = "py:obj"
myst_heading_anchors = 3
smartquotes = False

autodoc_typehints = "none"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/examples",
    "backreferences_dir": "generated/uses",
    "doc_module": ("skib",),
    "filename_pattern": r"\.py$",
    "default_thumb_file": str(DOCS / "_static" / "workers.png"),
    "within_subsection_order": "gallery.position",
    "minigallery_sort_order": "gallery.position",
    "reset_argv": "gallery.arguments",
    "image_srcset": ["2x"],
    "capture_repr": (),
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "skib"
html_static_path = ["_static"]
html_css_files = ["skib.css"]
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {page.stem: [] for page in DOCS.glob("*.md")}
del html_sidebars["api"], html_sidebars["benchmarks"]
html_theme_options = {
    "header_links_before_dropdown": 6,
    "navbar_align": "left",
    "secondary_sidebar_items": {"*": ["page-toc"], "benchmarks/*": ["page-toc"]},
    "footer_start": [],
    "footer_end": [],
}


def api_page(name, member):
    """Return the reStructuredText of one public name."""
    module, _, short = name.rpartition(".")
    title = name.removeprefix("skib.")
    lines = [title, "=" * len(title), "", f".. currentmodule:: {module}", ""]
    if inspect.isclass(member):
        # What scikit-learn defines, its own manual documents.
        methods = [
            method
            for method, function in inspect.getmembers(member, callable)
            if not re.fullmatch(r"_.*|set_\w+_request", method)
            and function.__module__.partition(".")[0] == "skib"
        ]
        lines += [f".. autoclass:: {short}", ""]
        lines += [f"   .. automethod:: {method}" for method in methods]
    else:
        lines.append(f".. autofunction:: {short}")
    lines += ["", f".. minigallery:: {name}", "   :add-heading: In the examples", ""]
    return "\n".join(lines)


def write_api_pages(app):
    folder = DOCS / "generated" / "api"
    folder.mkdir(parents=True, exist_ok=True)
    pages = {folder / f"{name}.rst": api_page(name, PUBLIC[name]) for name in PUBLIC}
    for stale in set(folder.glob("*.rst")) - set(pages):
        stale.unlink()
    for page, text in pages.items():
        page.write_text(text, "utf-8")


def escape_fitted_names(app, what, name, member, options, lines):
    """Keep a name such as ``n_clusters_`` from being read as a link."""
    for number, line in enumerate(lines):
        if line.lstrip().startswith(">>>"):
            break
        lines[number] = re.sub(
            r"(`+[^`]*`+)|(?<=[^\W_])_\b", lambda match: match[1] or r"\_", line
        )


def hidden_toctree(pages):
    return "\n```{toctree}\n:hidden:\n:glob:\n\n" + "\n".join(pages) + "\n```\n"


def adapt_markdown(app, docname, source):
    """Point links at the gallery, and put each index's pages under it."""
    if docname.startswith("generated/"):
        return
    # A link to an example that is a paragraph of its own shows the example's picture.
    text = re.sub(
        r"(?<=\n\n)\[([^]]+)\]\(((?:\.\./)+examples/(\w+)\.py)\)(?=\n\n)",
        r"[![\1](/generated/examples/images/sphx_glr_\3_001_2_00x.png)](\2)",
        source[0],
    )
    text = re.sub(
        r"\]\((?:\.\./)+examples/(?:(\w+)\.py)?\)",
        lambda link: f"](/generated/examples/{link[1] or 'index'}.rst)",
        text,
    )
    if docname == "index":
        text += hidden_toctree(NAVIGATION)
    elif docname == "api":
        listed = re.findall(r"^\| `([\w.]+)` \|", text, re.MULTILINE)
        names = [f"skib.{name}" for name in listed if f"skib.{name}" in PUBLIC]
        text += hidden_toctree(f"generated/api/{name}" for name in names)
    elif (DOCS / docname).is_dir():
        text += hidden_toctree([f"{docname}/*"])
    source[0] = text


class LinkPublicNames(SphinxTransform):
    """Link each public name that stands alone in backticks to its page."""

    default_priority = 500

    def apply(self):
        for literal in list(self.document.findall(nodes.literal)):
            name = "skib." + literal.astext().removeprefix("skib.")
            linked = nodes.reference | addnodes.pending_xref | nodes.title
            if name in PUBLIC and not isinstance(literal.parent, linked):
                link = addnodes.pending_xref(
                    refdomain="py", reftype="obj", reftarget=name
                )
                literal.replace_self(link)
                link += literal


def setup(app):
    app.connect("builder-inited", write_api_pages)
    app.connect("autodoc-process-docstring", escape_fitted_names, priority=400)
    app.connect("source-read", adapt_markdown)
    app.add_transform(LinkPublicNames)
