"""The picture is drawn for any clouds that get a result, since it helps most when that is bad."""

import numpy as np
import pytest

from cga_registration import Result
from cga_registration.evaluation.plot import plot_alignment

BLOB = np.random.default_rng(0).normal(size=(300, 3))
PAIRS = {
    "one place and a line": (np.ones((9, 3)), BLOB[:, :1] * (1, 2, 3)),
    "far apart, with no returns": (np.vstack([BLOB, [[0, 0, 0], [np.nan, 0, np.inf]]]), BLOB + 5e6),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", PAIRS)
def test_awkward_clouds_still_give_a_picture(tmp_path, name):
    pytest.importorskip("matplotlib")
    result = Result(np.eye(4), "rejected", "No fit.", 0.0, np.nan, 0.0, np.eye(6), "none")
    plot_alignment(tmp_path / "a.pdf", *PAIRS[name], result)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
