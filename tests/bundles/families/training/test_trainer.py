import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from brainbundles.errors import UsageError
from brainbundles.networks.trained_weights import load_trained
from brainbundles.networks.weights import load_weights, save_weights
from brainbundles.training.muon import Muon, orthogonalise
from brainbundles.training.trainer import Trainer


def make_network():
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Conv3d(2, 4, 3, padding=1), torch.nn.ReLU(), torch.nn.Conv3d(4, 1, 1))


def train(folder, steps, fail_after=None, loss=torch.nn.functional.mse_loss, seed=0, **options):
    network, drawn = make_network(), []
    network.register_buffer("atlas", torch.zeros(2, dtype=torch.int16), persistent=False)

    def samples(rng):
        if len(drawn) == fail_after:
            raise KeyboardInterrupt
        drawn.append(torch.from_numpy(rng.standard_normal((2, 4, 4, 4), "f")))
        return [drawn[-1]], drawn[-1][:1].relu()

    optimizer = Muon(network, lr=0.05, adam_lr=0.05)
    options |= {"precision": "float32", "seed": seed, "save_every": 5}
    Trainer(network, samples, loss, optimizer, steps, folder, torch.device("cpu"), **options).run()
    return network, drawn


def flat(network):
    return torch.nn.utils.parameters_to_vector(network.parameters()).detach()


def test_training_learns_and_exports_its_weights(tmp_path):
    network, drawn = train(tmp_path, 200)
    loaded = load_weights(make_network(), tmp_path / "models" / "model.pt")
    assert (loaded(drawn[0][None]) - drawn[0][:1].relu()).square().mean() < 0.05
    torch.testing.assert_close(loaded(drawn[0][None]), network(drawn[0][None]), atol=0.01, rtol=0)


def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    unbroken, _ = train(tmp_path / "a", 20)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "b", 20, fail_after=12)
    resumed, drawn = train(tmp_path / "b", 20)
    assert len(drawn) == 10 and torch.equal(flat(resumed), flat(unbroken))
    assert train(tmp_path / "b", 20)[1] == []
    with pytest.raises(UsageError, match="has had 20 steps"):
        train(tmp_path / "b", 15)
    with pytest.raises(UsageError, match="another seed"):
        train(tmp_path / "b", 30, seed=1)
    (tmp_path / "b/checkpoint.pt").unlink()
    with pytest.raises(UsageError, match="holds a finished model"):
        train(tmp_path / "b", 30)


def test_the_best_validated_weights_are_kept_across_a_break(tmp_path):
    scores, seen = iter([0.2, 0.9, 0.5, 0.4]), []

    def validate(network):
        seen.append(flat(network).clone())
        return next(scores)

    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, 11, fail_after=7, validate=validate, validate_every=3)
    train(tmp_path, 11, validate=validate, validate_every=3)
    best = load_weights(make_network(), tmp_path / "models" / "best.pt").to(memory_format=torch.contiguous_format)
    assert [torch.equal(flat(best), each.half().float()) for each in seen] == [False, True, False, False]


def test_weights_refuse_other_settings_than_those_of_their_training(tmp_path):
    train(tmp_path, 1, settings={"voxel_size": 2, "prior": False})
    path, cpu = tmp_path / "models" / "model.pt", torch.device("cpu")
    load_trained(make_network(), path, cpu, {"voxel_size": 2})
    with pytest.raises(UsageError, match=r"set voxel_size=2, prior=false$"):
        load_trained(make_network(), path, cpu, {"voxel_size": 1, "prior": True})
    with pytest.raises(UsageError, match="another voxel_size"):
        train(tmp_path, 2, settings={"voxel_size": 1, "prior": False})


def test_a_loss_that_is_not_finite_saves_nothing(tmp_path):
    with pytest.raises(UsageError, match="not finite at step 1"):
        train(tmp_path, 5, loss=lambda predicted, _: predicted.sum() * torch.nan)
    assert not list(tmp_path.iterdir())
    assert float(sys.float_info.min) / 2 > 0  # the process has its denormal numbers back


IN_A_JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NODELIST": "localhost", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}


@pytest.mark.parametrize(
    ("nodes", "slurm"),
    [
        pytest.param(1, {}, id="no SLURM"),
        pytest.param(1, IN_A_JOB | {"SLURM_JOB_NUM_NODES": "1"}, id="SLURM_NTASKS unset"),
        pytest.param(1, IN_A_JOB | {"SLURM_JOB_NUM_NODES": "1", "SLURM_NTASKS": "8"}, id="more tasks than processes"),
        pytest.param(2, IN_A_JOB | {"SLURM_JOB_NUM_NODES": "2", "SLURM_NTASKS": "2"}, id="a torchrun on each node"),
    ],
)
def test_torchruns_processes_see_other_samples_and_end_with_the_same_weights(nodes, slurm, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    launch = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1", f"--master-port={port}"]
    environment = os.environ | slurm | {"GLOO_SOCKET_IFNAME": socket.if_indextoname(1)}
    launchers = [
        subprocess.Popen(
            [sys.executable, *launch, f"--nnodes={nodes}", f"--node-rank={node}", __file__, tmp_path],
            env=environment | {"SLURM_PROCID": str(node)} if node else environment,
        )
        for node in range(nodes)
    ]
    try:
        assert [launcher.wait(600) for launcher in launchers] == [0] * nodes
    finally:
        for launcher in launchers:
            launcher.terminate()
    weights, seen, places = zip(*(torch.load(tmp_path / f"rank{rank}.pt") for rank in range(2 * nodes)), strict=True)
    assert all(torch.equal(weights[0], each) for each in weights)
    assert len({sample.sum().item() for sample in seen}) == 2 * nodes
    assert [*places] == [(rank % 2, slurm.get("SLURM_JOB_ID")) for rank in range(2 * nodes)]
    assert not torch.equal(weights[0], flat(train(tmp_path / "alone", 10)[0]))


@pytest.mark.parametrize("shape", [(8, 50), (50, 8)])
def test_orthogonalising_evens_out_singular_values(shape):
    matrix = torch.randn(shape, generator=torch.Generator().manual_seed(0)) * torch.logspace(0, 1, shape[1])
    assert (torch.linalg.svdvals(orthogonalise(matrix)) - 1).abs().max() < 0.35


def test_weights_of_another_kind_are_refused_by_name(tmp_path):
    path = tmp_path / "model.pt"
    save_weights(make_network(), path)
    with pytest.raises(UsageError, match=r"model\.pt: these weights are for another network"):
        load_weights(torch.nn.Conv3d(1, 1, 1), path)
    state = torch.load(path, weights_only=True)
    assert {value.dtype for value in state.values()} == {torch.float16}
    state._metadata[""]["brainbundles_format"] += 1
    torch.save(state, path)
    with pytest.raises(UsageError, match="need a newer brainbundles"):
        load_weights(make_network(), path)
    for content in (b"", b"text", path.read_bytes()[:500]):
        path.write_bytes(content)
        with pytest.raises(UsageError, match="not a readable weights file"):
            load_weights(make_network(), path)


if __name__ == "__main__":  # a process of torchrun
    trained, samples_seen = train(sys.argv[1], 10)
    place = (int(os.environ["LOCAL_RANK"]), os.environ.get("SLURM_JOB_ID"))  # the first chooses the GPU
    torch.save((flat(trained), samples_seen[0], place), Path(sys.argv[1], f"rank{os.environ['RANK']}.pt"))
