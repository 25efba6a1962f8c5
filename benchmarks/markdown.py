"""Tables ready to paste into the manual."""

from collections.abc import Iterable, Mapping


def table(rows: Iterable[Mapping[str, object]]) -> str:
    """A Markdown table whose columns are the keys of the first row."""
    rows = list(rows)
    columns = list(rows[0])
    lines = [columns, ["---"] * len(columns), *([str(row[key]) for key in columns] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def section(name: str, caption: str | None, blocks: Iterable[str]) -> None:
    """Print a heading, then each block as soon as it is ready."""
    print(f"### {name}\n\n{' '.join((caption or '').split())}\n", flush=True)
    for block in blocks:
        print(f"{block}\n", flush=True)
