"""A Sphinx extension that adds to the site what a plain Markdown file cannot hold.

The pages stay ordinary Markdown, and four kinds of line in them grow on the site:

- In index.md, the links under each heading become a group of the side bar.
- In reference.md, each listed name gets its summary, and a page made from its docstring.
- In commands.md, each listed command gets its summary, and a page made from its own help.
- In gallery.md, each link to a script is followed by the script.
"""

import inspect
import pkgutil
import re
from pathlib import Path

import typer

from partmap.cli import app as command_line
from partmap.result import Report

DOCS = Path(__file__).parent
GENERATED = DOCS / "generated"
NAME = re.compile(r"^- `(partmap\.[\w.]+)`$", re.M)
COMMAND = re.compile(r"^- `partmap (\w+)`$", re.M)
SCRIPT = re.compile(r"^Script: \[.*\]\((.*\.py)\)$", re.M)
FLAG = re.compile(r"--[a-z-]+(?=[^`]*(`[^`]*`[^`]*)*$)")  # one that is not in backquotes yet
COMMANDS = typer.main.get_command(command_line).commands


def setup(app):
    """Register the two hooks."""
    app.connect("builder-inited", write_generated_pages)
    app.connect("source-read", expand_page)
    return {"parallel_read_safe": True}


def write_generated_pages(app):
    names = NAME.findall((DOCS / "reference.md").read_text())
    pages = {f"{name}.rst": page_of_name(name) for name in names}
    pages |= {f"{name}.md": page_of_command(name) for name in COMMANDS}
    GENERATED.mkdir(exist_ok=True)
    for stale in GENERATED.iterdir():
        stale.unlink()
    for file, text in pages.items():
        (GENERATED / file).write_text(text)


def page_of_name(name):
    module, _, own = name.rpartition(".")
    title = name.removeprefix("partmap.")
    if inspect.isclass(value := pkgutil.resolve_name(name)):
        body = f".. autoclass:: {own}\n   :members:\n"
        if issubclass(value, Report):
            body += "\nIt inherits the following.\n\n"
            body += ".. autoclass:: partmap.result.Report()\n   :members:\n   :no-index:\n"
    else:
        body = f".. autofunction:: {own}\n"
    return f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module}\n\n{body}"


def page_of_command(name):
    command = COMMANDS[name]
    context = command.make_context(f"partmap {name}", [], resilient_parsing=True)
    lines = [f"# partmap {name}"]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        example = paragraph.removeprefix("Example: ")
        prose = FLAG.sub(r"`\g<0>`", paragraph)
        lines += ["", prose if example == paragraph else f"```sh\n{example}\n```"]
    usage = " ".join(["partmap", name, *command.collect_usage_pieces(context)])
    usage = re.sub(r"[{}]", "", usage)
    lines += ["", "## Usage", "", f"```text\n{usage}\n```", ""]
    lines += ["| argument or option | meaning |", "|---|---|"]
    for parameter in command.params:
        flag, meaning = parameter.get_help_record(context)
        meaning = FLAG.sub(r"`\g<0>`", meaning).replace("*", r"\*")
        cells = f"`{flag.removesuffix(' <str>')}`", meaning
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def expand_page(app, page, source):
    if page == "index":
        source[0] += side_bar(source[0])
    elif page == "reference":
        source[0] = linked(source[0], NAME, lambda name: inspect.getdoc(pkgutil.resolve_name(name)))
    elif page == "commands":
        source[0] = linked(source[0], COMMAND, lambda name: COMMANDS[name].help)
    elif page == "gallery":
        source[0] = SCRIPT.sub(r"\g<0>\n\n```{literalinclude} \1\n```", source[0])


def side_bar(index):
    groups = [section.partition("\n") for section in index.split("\n## ")[1:]]
    return "".join(
        contents(re.findall(r"^- \[.*?\]\(([\w-]+)\.md\)", text, re.M), f":caption: {title}\n")
        for title, _, text in groups
    )


def linked(text, pattern, description_of):
    def item(match):
        summary = description_of(match[1]).partition("\n")[0].replace("``", "`")
        return f"- {{doc}}`generated/{match[1]}`: {summary}"

    pages = [f"generated/{name}" for name in pattern.findall(text)]
    return pattern.sub(item, text) + contents(pages)


def contents(pages, options=""):
    return "\n```{toctree}\n:hidden:\n" + options + "\n" + "\n".join(pages) + "\n```\n"
