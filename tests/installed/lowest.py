"""Prints, for pip, the lowest version of each runtime dependency that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

FOR_DEVELOPERS = {"bench", "dev"}
BOUNDED = re.compile(r"(?P<name>[\w.\[\]-]+) *[>~=]= *(?P<version>[\w.]+)[^;]*(?P<marker>;.*)?")


def pins(project):
    extras = project["optional-dependencies"]
    wanted = [each for name in extras if name not in FOR_DEVELOPERS for each in extras[name]]
    for requirement in project["dependencies"] + wanted:
        if not (found := BOUNDED.fullmatch(requirement)):
            raise SystemExit(f"pyproject.toml gives no lowest version in '{requirement}'.")
        yield f"{found['name']}=={found['version']}{found['marker'] or ''}"


if __name__ == "__main__":
    text = (Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8")
    print(*pins(tomllib.loads(text)["project"]), sep="\n")
