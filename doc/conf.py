"""Sphinx settings. The build needs no network: ``sphinx-build -W doc doc/_build``."""

import os
from collections.abc import Callable

import pyvista
from sphinx.application import Sphinx

import mne_mpss
from mne_mpss.datasets import fetch_faces, fetch_new_york_head

project = "mne-mpss"
author = copyright = "The mne-mpss developers"
release = mne_mpss.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]

autodoc_typehints = "none"
autosummary_ignore_module_all = False
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"{project} {release}"
html_show_sourcelink = False
html_theme_options = {"navigation_with_keys": False, "secondary_sidebar_items": ["page-toc"]}


def _is_downloaded(fetch: Callable[..., object], **which: int) -> bool:
    try:
        fetch(download=False, **which)
    except FileNotFoundError:
        return False
    return True


_lacking_data = [
    name
    for name, is_there in (
        ("faces", _is_downloaded(fetch_faces, subjects=1, runs=1)),
        ("new_york_head", _is_downloaded(fetch_new_york_head)),
    )
    if not is_there
]

os.environ["MNE_TQDM"] = "off"  # a progress bar would print a line per step
pyvista.OFF_SCREEN = pyvista.BUILDING_GALLERY = True
sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": "^" + "".join(rf"(?!.*_{name}\.py$)" for name in _lacking_data),
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "pyvista"),
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
}


def _hide_private_fields(
    app: Sphinx, kind: str, name: str, obj: object, options: object, signature: str, returns: str
) -> tuple[str, str] | None:
    """Show no constructor for the results that only the package builds."""
    fields = getattr(obj, "__dataclass_fields__", ()) if kind == "class" else ()
    return ("", returns) if any(field.startswith("_") for field in fields) else None


def setup(app: Sphinx) -> None:
    """Register the hook above."""
    app.connect("autodoc-process-signature", _hide_private_fields, priority=100)
