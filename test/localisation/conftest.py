import numpy as np
import pytest

from cga_registration.evaluation.metrics import pose_error


@pytest.fixture
def marks():
    """Spells results as letters: . right, W wrong, a ambiguous, r rejected."""

    def spell(results, poses, metres=0.2):
        def mark(result, pose):
            if not result.accepted:
                return result.status[0]
            return (
                "." if np.less(pose_error(result.T_target_source, pose), (2, metres)).all() else "W"
            )

        return "".join(mark(*pair) for pair in zip(results, poses, strict=True))

    return spell
