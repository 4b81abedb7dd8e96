"""Run the named benchmarks, or all, and rewrite their pages under docs/benchmarks."""

import importlib
import os
import platform
import re
import sys
import time
from pathlib import Path

from benchmarks.harness import ROOT, SCRATCH, MissingData


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"


def main(names: list[str]) -> int:
    known = sorted(path.stem[6:] for path in Path(__file__).parent.glob("bench_*.py"))
    if unknown := set(names) - set(known):
        print(f"no benchmark {', '.join(unknown)}; there are {', '.join(known)}", file=sys.stderr)
        return 2
    SCRATCH.mkdir(parents=True, exist_ok=True)
    status = 0
    for name in names or known:
        module, start = importlib.import_module(f"benchmarks.bench_{name}"), time.monotonic()
        try:
            tables = module.run()
        except MissingData as error:
            print(f"{name}: not run, {error}", file=sys.stderr)
            status = 1
            continue
        page = "\n".join(
            [
                f"# Benchmark: {name}\n",
                f"{(module.__doc__ or '').strip()}\n",
                f"Written by `python -m benchmarks {name}` on {_machine()}.\n",
                *(table.markdown() for table in tables),
            ]
        )
        (ROOT / "docs" / "benchmarks").mkdir(parents=True, exist_ok=True)
        (ROOT / "docs" / "benchmarks" / f"{name}.md").write_text(page)
        print(f"{page}\n({name} took {time.monotonic() - start:.0f} s)", flush=True)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
