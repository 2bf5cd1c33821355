"""Give MkDocs the README and the files that pages link to, and mark docstrings' examples."""

import re
from pathlib import Path

from markdown import Extension
from markdown.preprocessors import Preprocessor
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^>>> .*(?:\n(?!```).+)*", re.MULTILINE)


class Examples(Extension, Preprocessor):
    """Show as code each paragraph that starts with a prompt."""

    def extendMarkdown(self, md):
        md.preprocessors.register(self, "examples", 28)  # which is before the fences are read

    def run(self, lines):
        return EXAMPLE.sub(r"```pycon\n\g<0>\n```", "\n".join(lines)).split("\n")


def on_config(config):
    config.markdown_extensions.append(Examples())


def on_files(files, config):
    files.append(File.generated(config, "index.md", abs_src_path=str(ROOT / "README.md")))
    for folder in ("benchmarks", "examples", "tools"):
        for path in (ROOT / folder).glob("*.py"):
            files.append(File.generated(config, f"{folder}/{path.name}", abs_src_path=str(path)))


def on_page_markdown(markdown, **_):
    return re.sub(r"\]\((\.\./|docs/)", "](", markdown)
