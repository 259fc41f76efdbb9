"""The command on a Dask cluster, which the tests start on this machine."""

import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import tifffile

import shr_largescale as shr
from shr_largescale.command import cluster as command

from ..helpers import distance
from .test_nothing_is_lost import contents

RUN = "reconstruct scan.h5 out.tif --slices 4:7 --centre 20.4 --quiet"


@pytest.fixture(scope="module")
def cluster():
    """Its worker is a thread, so it starts at once, but it gets its tasks through a socket."""
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, **local
    ) as started:
        yield started


def tasks_run(cluster):
    return cluster.workers[0].state.executed_count


@pytest.mark.parametrize("flags", ["--no-clean --alpha 1", "--back-project"])
def test_the_cluster_gives_the_volume_of_this_machine(shell, cluster, flags):
    before = tasks_run(cluster)
    assert shell(f"{RUN} {flags} --scheduler {cluster.scheduler_address}")[::2] == (0, "")
    assert tasks_run(cluster) - before == 3
    assert not shell(f"{RUN.replace('out.tif', 'here.tif')} {flags} --workers 1")[0]
    assert Path("out.tif").read_bytes() == Path("here.tif").read_bytes()


def test_deblur(shell, cluster):
    sharp = 1 + shr.problems.phantom(32)
    tifffile.imwrite("in.tif", scipy.ndimage.uniform_filter(sharp, 3).astype("f4"))
    tifffile.imwrite("psf.tif", np.ones((3, 3)))
    flags, before = "--psf psf.tif --alpha 1e-3", tasks_run(cluster)
    assert not shell(f"deblur in.tif out.tif {flags} --scheduler {cluster.scheduler_address}")[0]
    assert tasks_run(cluster) > before
    assert not shell(f"deblur in.tif here.tif {flags}")[0]
    assert distance(tifffile.imread("out.tif"), tifffile.imread("here.tif")) < 1e-3


def test_a_run_on_the_cluster_is_resumed_without_it(shell, interrupted, cluster):
    interrupted(f"{RUN} --back-project --scheduler {cluster.scheduler_address}")
    assert shell(f"{RUN} --back-project --workers 1 --resume")[::2] == (0, "")
    assert tifffile.imread("out.tif").any(axis=(1, 2)).all()


def test_workers_with_another_release_are_refused(shell, cluster, monkeypatch):
    monkeypatch.setattr(command, "__version__", "99")
    code, _, message = shell(f"{RUN} --scheduler {cluster.scheduler_address}")
    assert (code, f"has release {shr.__version__} of" in message) == (1, True)


def test_an_unfinished_run_is_not_dropped_if_no_scheduler_answers(shell, interrupted):
    dask = pytest.importorskip("dask")
    interrupted(f"{RUN} --back-project --workers 1")
    before = contents()
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))  # It holds the port, and does not listen.
        address = "tcp://{}:{}".format(*ours.getsockname())
        code, _, message = shell(f"{RUN} --overwrite --scheduler {address}")
    assert (code, message.count("\n")) == (1, 1)
    assert f"No Dask scheduler answers at {address}" in message
    assert contents() == before


@pytest.mark.parametrize("flag", ["--scheduler=", "--scheduler nonsense://127.0.0.1"])
def test_what_is_no_address_is_refused(shell, flag):
    pytest.importorskip("distributed")
    code, _, message = shell(f"{RUN} {flag}")
    assert (code, message.count("\n"), "such as tcp://" in message) == (1, 1, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (RUN, "which the extra shr_largescale[dask] installs"),
        (f"{RUN} --workers 2", "--scheduler does not go with --workers"),
        (f"{RUN} --preview", "--scheduler does not go with --preview"),
        ("deblur a.tif b.tif --psf disc --workers 2", "--scheduler does not go with --workers"),
        ("reconstruct one.tif out.tif --angles 0:180 --line-integrals", "is one sinogram"),
    ],
)
def test_what_is_refused_before_any_connection(shell, monkeypatch, line, words):
    tifffile.imwrite("one.tif", np.ones((8, 8), "f4"))
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, message = shell(f"{line} --scheduler unused")
    assert (code, message.count("\n"), words in message) == (1, 1, True)
    assert not Path("out.tif.partial").exists()
