"""Run every benchmark, each in a process of its own so that none inherits another's memory or caches."""

import os
import platform
import subprocess
import sys
from pathlib import Path

print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
failed = []
for script in sorted(Path(__file__).parent.glob("[a-z]*.py")):
    if '__name__ == "__main__"' in script.read_text(encoding="utf-8"):
        print(f"\n## python -m benchmarks.{script.stem}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{script.stem}"]
        if subprocess.run(command, env={"OPENBLAS_NUM_THREADS": "1", **os.environ}, check=False).returncode:
            failed.append(script.stem)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
