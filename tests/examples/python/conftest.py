import os

import pytest
import runtally


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    for name in list(os.environ):
        if name.startswith(("RUNTALLY_", "WANDB_")):
            monkeypatch.delenv(name)
    monkeypatch.setenv("RUNTALLY_SPOOL", str(tmp_path / "spool"))
    monkeypatch.chdir(tmp_path)
    yield
    runtally.finish()
