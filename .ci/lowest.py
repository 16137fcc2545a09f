"""Print the requirements for a test at the lowest versions that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
TEST_TOOLS = ("hypothesis", "pytest", "pytest-timeout", "pytest-xdist", "selenium", "statsmodels")


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
        if not (floor := re.match(r"([^<>=]+)>=([\d.]+)", requirement)):
            raise SystemExit(f"{requirement} has no lowest version; give it one with >=")
        print("==".join(floor.groups()))
    for pin in (ROOT / "constraints.txt").read_text().splitlines():
        if pin.partition("==")[0] in TEST_TOOLS:
            print(pin)


if __name__ == "__main__":
    main()
