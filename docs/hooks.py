"""What MkDocs adds to docs/: the studies' pages, the changelog, and the config files."""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for pattern in ("README.md", "*.png", "*.csv"):
        for path in sorted(ROOT.glob(f"experiments/*/{pattern}")):
            place = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, place, abs_src_path=str(path)))
    files.append(File.generated(config, "changes.md", abs_src_path=str(ROOT / "CHANGELOG.md")))
    files.append(File.generated(config, "settings.md", content=_settings()))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written for a checkout, where experiments/ lies beside docs/ and not in it."""
    markdown = markdown.replace("](../CHANGELOG.md)", "](changes.md)")
    return re.sub(r"(?<=\]\()((?:\.\./)*)(?:\.\./(experiments/)|docs/)", r"\1\2", markdown)


def _settings() -> str:
    parts = ["# Every setting", "These are the files of `configs/`, with the defaults."]
    folders = [ROOT / "configs", *sorted(x for x in (ROOT / "configs").iterdir() if x.is_dir())]
    for folder in folders:
        is_top = folder == folders[0]
        parts.append(f"## {'The commands' if is_top else folder.name}")
        for path in sorted(folder.glob("*.yaml") if is_top else folder.rglob("*.yaml")):
            choice = path.relative_to(folder).with_suffix("").as_posix()
            parts.append(f"### `{path.name if is_top else f'{folder.name}={choice}'}`")
            parts.append(f"```yaml\n{path.read_text(encoding='utf-8').rstrip()}\n```")
    return "\n\n".join(parts)
