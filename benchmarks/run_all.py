"""Run every benchmark. The exit status is 1 if a target is missed."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = sorted(Path(__file__).parent.glob("bench_*.py"))
    sys.exit(max([subprocess.call([sys.executable, script]) != 0 for script in scripts]))
