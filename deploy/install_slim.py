"""Installs agentd for a site, without the large packages that a site does not need.

Run it with the Python to install into. Arguments go to pip, such as further packages.
"""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def requirements() -> list[str]:
    from agentd.packages import OPTIONAL

    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    return [
        requirement
        for requirement in declared["dependencies"]
        if re.split(r"[^\w.-]", requirement)[0].lower() not in OPTIONAL.values()
    ]


def main() -> None:
    sys.path.insert(0, str(ROOT))
    pinned = ["--constraint", str(ROOT / "constraints.txt"), *requirements()]
    for arguments in ([*pinned, *sys.argv[1:]], ["--no-deps", str(ROOT)]):
        if status := subprocess.call([sys.executable, "-m", "pip", "install", *arguments]):
            sys.exit(status)


if __name__ == "__main__":
    main()
