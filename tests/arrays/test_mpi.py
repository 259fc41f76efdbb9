import pytest

from ..helpers import python

SCENARIOS = "answers", "errors", "tools", "printing"


@pytest.fixture(scope="module")
def job():
    """One job runs all scenarios, as starting it takes longer than any of them."""
    # Under mpi4py's runner, a failed assertion on one rank ends the job.
    return python("-m", "mpi4py", "-m", "tests.arrays.mpi_ranks", *SCENARIOS, ranks=2)


def printed_by(name, job):
    *finished, _ = job.stdout.split("finished\n")
    assert len(finished) > SCENARIOS.index(name), job.stderr
    return finished[SCENARIOS.index(name)]


@pytest.mark.parametrize("name", ["answers", "errors", "tools"])
def test_two_ranks(job, name):
    assert printed_by(name, job) == ""


def test_only_rank_0_prints_and_warns(job):
    assert printed_by("printing", job).count("it 1 ") == 1
    assert job.stdout.endswith("finished\n")
    assert job.stdout.count("it 1 ") == 1


@pytest.mark.slow
def test_a_rank_that_cannot_reach_the_others_ends_the_job():
    run = python("-m", "tests.arrays.mpi_ranks", "stuck", ranks=2)
    assert run.returncode != 0
    assert "disk gone" in run.stderr
    assert "Rank 1 failed" in run.stderr
