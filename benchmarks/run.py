"""Runs the benchmarks, all or those named, and rewrites their tables in docs/benchmarks.md."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGE = ROOT / "docs" / "benchmarks.md"


def main(names: list[str]) -> None:
    known = re.findall(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8"))
    if unknown := set(names) - set(known):
        sys.exit(f"Unknown benchmark {min(unknown)}; choose from {', '.join(known)}.")
    for name in names or known:
        command = [sys.executable, "-m", f"benchmarks.{name}"]
        tables = subprocess.run(
            command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True
        ).stdout
        print(tables, flush=True)
        before, _, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->")
        after = rest.partition("<!-- /end -->")[2]
        page = f"{before}<!-- {name} -->\n{tables.strip()}\n<!-- /end -->{after}"
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
