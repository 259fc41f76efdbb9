from ..helpers import python


def scenario(*names):
    # Under mpi4py's runner, a failed assertion on one rank ends the job.
    return python("-m", "mpi4py", "-m", "tests.arrays.mpi_ranks", *names, ranks=2)


def test_two_ranks():
    run = scenario("answers", "errors", "tools")
    assert run.stdout == "finished\n", run.stderr


def test_only_rank_0_prints_and_warns():
    run = scenario("printing")
    assert run.stdout.endswith("finished\n"), run.stderr
    assert run.stdout.count("it 1 ") == 1


def test_a_rank_that_cannot_reach_the_others_ends_the_job():
    run = python("-m", "tests.arrays.mpi_ranks", "stuck", ranks=2)
    assert run.returncode != 0
    assert "disk gone" in run.stderr
    assert "Rank 1 failed" in run.stderr
