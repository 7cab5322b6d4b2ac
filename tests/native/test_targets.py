"""The kernels as they are made for other processors than this one."""

import os
import re
import subprocess
import sys

import pytest

from iocheck.native import jit, llvm
from tests.support import ROOT

BASELINE = """from iocheck.native import llvm
triple = llvm.host_processor()[0]
llvm.host_processor = lambda: (triple, "x86-64", "")
"""
# The code for AVX-512, with its one special instruction spelled out.
EIGHT_LANES = """from iocheck.native import lanes, llvm
own, let = llvm.has_feature, lanes.Lanes.let
llvm.has_feature = lambda name: name == "avx512f" or own(name)

def spelled_out(v, instruction):
    if "avx512.permvar" not in instruction:
        return let(v, instruction)
    words, order = instruction.partition("(")[2][:-1].split(", ")
    result = "poison"
    for lane in range(8):
        word = let(v, f"extractelement {words}, i64 {let(v, f'extractelement {order}, i32 {lane}')}")
        result = let(v, f"insertelement <8 x i64> {result}, i64 {word}, i32 {lane}")
    return result

lanes.Lanes.let = spelled_out
"""
CHOSEN = (
    "test_sort_in_ram or test_clusters_of_either or test_brief_runs "
    "or 17 and (test_a_run_gives or test_the_union or test_whole_state_spaces_agree)"
)


@pytest.mark.long
@pytest.mark.parametrize("patch", [BASELINE, EIGHT_LANES], ids=["baseline", "eight lanes"])
def test_runs_and_searches_are_right(tmp_path, patch):
    if not llvm.has_feature("avx2") or (patch == EIGHT_LANES and llvm.has_feature("avx512f")):
        pytest.skip("the other tests run this code, or this processor cannot")
    # This way it reaches the processes that compile.
    (tmp_path / "sitecustomize.py").write_text(f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{patch}")
    files = (
        "tests/extmem/runs/test_runs.py",
        "tests/extmem/runs/test_marking.py",
        "tests/extmem/runs/test_brief_runs.py",
        "tests/codegen/test_vector_code.py",
    )
    result = subprocess.run(
        [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "-n0",
            "--thorough",
            "--few-kernels",
            "-p",
            "no:cacheprovider",
            "-k",
            CHOSEN,
            *files,
        ],
        cwd=ROOT,
        env={**os.environ, "PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout[-3000:]
    assert any((tmp_path / "cache/iocheck/code").iterdir())


@pytest.mark.parametrize("group", jit.GROUPS)
def test_cached_kernels_are_keyed_by_all_that_they_import(group):
    """A module with constants or helpers that is not in the key would leave stale code in use."""
    for module in jit.GROUPS[group]:
        text = (ROOT / "iocheck" / f"{module.replace('.', '/')}.py").read_text()
        imported = set(re.findall(r"^from iocheck\.([\w.]+) import", text, re.MULTILINE))
        is_package = {name for name in imported if (ROOT / "iocheck" / name.replace(".", "/")).is_dir()}
        assert imported - is_package <= set(jit.sources_of(group))
