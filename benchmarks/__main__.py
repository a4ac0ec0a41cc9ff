"""Run the named benchmarks, or all of them, each in a process of its own."""

import os
import platform
import subprocess
import sys

import llvmlite.binding as llvm

NAMES = [
    *("solver", "joint", "sizes", "energy", "startup"),
    *("tti", "decisions", "search", "freedom", "channel", "study", "peer", "release"),
    "interfaces",
]

if __name__ == "__main__":
    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    print(f"{os.cpu_count()} cores, {llvm.get_host_cpu_name()}, Python {platform.python_version()}")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
