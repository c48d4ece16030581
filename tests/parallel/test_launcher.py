import pytest

from scacopf.parallel import is_master, open_pool
from scacopf.parallel.launcher import Launch, detect_launch

BATCH_SCRIPT = {"SLURM_JOB_ID": "5", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}


@pytest.mark.parametrize(
    ("environment", "launch"),
    [
        ({}, None),
        (BATCH_SCRIPT, None),
        ({"PMI_RANK": "2", "PMI_SIZE": "3"}, Launch(2, 3)),
        ({"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "4", "PMIX_RANK": "0"}, Launch(0, 4)),
        ({"PMIX_RANK": "1"}, Launch(1, None)),
        (BATCH_SCRIPT | {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}, Launch(3, 8)),
        (BATCH_SCRIPT | {"SLURM_STEP_NUM_TASKS": "1", "PMI_RANK": "5", "PMI_SIZE": "8"}, Launch(5, 8)),
    ],
    ids=["shell", "sbatch", "hydra", "open-mpi", "pmix", "srun", "mpiexec-in-sbatch"],
)
def test_launcher_is_recognised(monkeypatch, environment, launch):
    monkeypatch.setattr("os.environ", environment)
    assert detect_launch() == launch
    assert is_master() == (launch is None or launch.rank == 0)


def test_a_single_rank_works_alone(monkeypatch, handlers):
    monkeypatch.setenv("PMI_RANK", "0")
    monkeypatch.setenv("PMI_SIZE", "1")
    with open_pool(handlers.multiplier, 2, None) as pool:
        assert pool.kind == "serial"
