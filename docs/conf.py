"""The site: sphinx-build -W -c docs . build/site"""

from gpuemd import __version__ as release  # noqa: F401

project = "gpuemd"
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]

# The source is the whole repository, so that a link works both there and on the site.
root_doc = "docs/index"
include_patterns = ["*.md", "docs/*.md", "docs/*.rst", "docs/generated/*.rst", "notebooks/*.py"]
myst_heading_anchors = 3

nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_output_stderr = "remove"  # progress bars

default_role = "py:obj"
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme, html_title = "pydata_sphinx_theme", project
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_sidebars = {"docs/getting-started": []}  # it has no pages under it
html_static_path, html_css_files = ["static"], ["tables.css"]
html_theme_options = {"navigation_with_keys": False}
