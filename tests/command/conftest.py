import shutil

import h5py
import numpy as np
import pytest

from shr_largescale.command import unfinished
from shr_largescale.command.main import main

from ..imaging.ellipses import half_turn, noisy, project, specimen

SLICES = 12


@pytest.fixture(scope="session")
def scan_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scan") / "scan.h5"
    y = [project(specimen(17, seed, 3), half_turn(40), 40, 20.4) for seed in range(SLICES)]
    with h5py.File(path, "w") as file:
        file["exchange/data"] = 1e4 * np.exp(-noisy(np.stack(y, axis=1)))
        file["exchange/data_white"] = np.full((SLICES, 40), 1e4)
        file["exchange/theta"] = 4.5 * np.arange(40)
        file["measurement/instrument/objective/resolution"] = 0.65
    return path


@pytest.fixture
def shell(scan_file, tmp_path, monkeypatch, capsys):
    """Run the command in a folder that holds scan.h5. Return its exit code and its two outputs."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(scan_file, "scan.h5")

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def during(shell, monkeypatch):
    """Run the command, and call a function once its first part is stored."""

    def run(line, action):
        write, pending = unfinished.Unfinished.write, [action]

        def write_and_act(self, *arguments):
            write(self, *arguments)
            while pending:
                pending.pop()()

        with monkeypatch.context() as patch:
            patch.setattr(unfinished.Unfinished, "write", write_and_act)
            return shell(line)

    return run


@pytest.fixture
def interrupted(during):
    """Run the command, and press Ctrl-C once its first part is stored."""

    def interrupt():
        raise KeyboardInterrupt

    def run(line):
        code, _, message = during(line, interrupt)
        assert (code, "--resume" in message) == (130, True), message

    return run
