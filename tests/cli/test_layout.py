import subprocess
import sys

import pytest
from harness import SOURCE


@pytest.mark.parametrize(
    "file,include,allowed",
    [
        ("src/fit/a.cpp", '"models/model.hpp"', True),
        ("src/models/a.cpp", '"fit/fit.hpp"', False),
        ("src/train/a.cpp", "<mpi.h>", False),
        ("src/queue/a.cpp", '"train/method.hpp"', False),
        ("kernels/cpu/a.hpp", '"dynamics/flow.hpp"', False),
    ],
)
def test_an_include_that_points_the_wrong_way_fails(tmp_path, file, include, allowed):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(f"#include {include}\n")
    check = subprocess.run([sys.executable, SOURCE / "tools/check_includes.py", tmp_path])
    assert (check.returncode == 0) == allowed
