import pytest

import simlab
from simlab.support.files import atomic_file


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with (
        pytest.raises(simlab.InputError, match="No space left"),
        atomic_file(tmp_path / "a") as partial,
    ):
        partial.write_text("half")
        raise OSError(28, "full")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
