"""Imports, threads, other processors, and an install that cannot be written to."""

import gc
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from solver_oracles import seven_cells

import dps_rrm
from dps_rrm.numerics.decorators import entry


def python(code, cwd=None, **env):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_solve_loads_no_heavy_library():
    loaded = python(
        "import sys, dps_rrm; dps_rrm.minimize_power([[[1]]], 0, 1); dps_rrm.Scheduler;"
        "print(*sys.modules)"
    ).stdout.split()
    assert "numba" in loaded
    assert not {"sionna", "tensorflow", "torch", "cvxpy", "matplotlib", "pandas"} & set(loaded)


def test_calls_from_several_threads_give_the_serial_answers():
    batches = seven_cells(np.random.default_rng(0), 8000).reshape(16, 500, 10, 7, 4)
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(lambda h: dps_rrm.minimize_power(h, 10, 0.01).precoder, batches))
    assert np.array_equal(parts, dps_rrm.minimize_power(batches, 10, 0.01).precoder)


def test_a_generic_processor_without_any_cache_folder_gives_the_same_optimum(tmp_path):
    package = shutil.copytree(
        Path(dps_rrm.__file__).parent,
        tmp_path / "dps_rrm",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # A file in a folder's place stops even root, which ignores permissions.
    blocked = package / "solver" / "kernel" / "__pycache__"
    blocked.touch()
    h = seven_cells(np.random.default_rng(1), 300)
    np.save(tmp_path / "h.npy", h)
    done = python(
        "import json, numpy, dps_rrm;"
        "s = dps_rrm.minimize_power(numpy.load('h.npy'), 14, 0.01);"
        "print(json.dumps([dps_rrm.__file__, s.status.tolist(), s.objective.tolist()]))",
        cwd=tmp_path,
        NUMBA_CPU_NAME="generic",
        NUMBA_CACHE_DIR=str(blocked),
        XDG_CACHE_HOME=str(blocked),
        HOME=str(blocked),
    )
    location, status, objective = json.loads(done.stdout)
    native = dps_rrm.minimize_power(h, 14, 0.01)
    assert Path(location).parent.samefile(package)
    assert "compiling" in done.stderr
    assert status == native.status.tolist()
    assert objective == pytest.approx(native.objective, rel=1e-7, abs=0)


def test_a_full_or_unreadable_cache_costs_only_a_compilation(tmp_path):
    (tmp_path / "probe.py").write_text(
        "from dps_rrm.numerics.decorators import entry\n@entry\ndef read(): return 7\n"
    )
    cache, read = tmp_path / "cache", "import probe; print(probe.read())"
    # The limit on a file's size lets the cache's index through, and stops the code.
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500));"
    done = python(
        full + read, cwd=tmp_path, NUMBA_CACHE_DIR=str(cache), PYTHONDONTWRITEBYTECODE="1"
    )
    assert (done.stdout, "cannot cache" in done.stderr) == ("7\n", True)
    (index,) = cache.rglob("*.nbi")
    index.unlink()
    index.mkdir()  # Not even root can read this.
    assert python(read, cwd=tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout == "7\n"


@pytest.mark.parametrize("collecting", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(collecting):
    @entry
    def untypable():
        return object()

    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            untypable()
        assert gc.isenabled() == collecting
    finally:
        gc.enable()


def test_a_kernel_is_compiled_again_when_a_constant_that_it_imports_changes(tmp_path):
    package = shutil.copytree(
        Path(dps_rrm.__file__).parent,
        tmp_path / "dps_rrm",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (package / "between.py").write_text("from .far import VALUE")
    (package / "solver" / "probe.py").write_text(
        "from dps_rrm import between\n"
        "from dps_rrm.numerics.decorators import entry\n"
        "@entry\n"
        "def read(): return between.VALUE\n"
    )

    def run_after_writing(name, text):
        (package / name).write_text(text)
        code = "from dps_rrm.solver.probe import read; print(read())"
        done = python(code, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return int(done.stdout), "compiling" in done.stderr

    assert run_after_writing("far.py", "VALUE = 1") == (1, True)
    assert run_after_writing("far.py", "VALUE = 20") == (20, True)
    assert run_after_writing("solver/unrelated.py", "VALUE = 3") == (20, False)
