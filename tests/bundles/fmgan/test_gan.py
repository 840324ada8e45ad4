import math

import pytest
import torch
from torch.nn import functional

from brainbundles.bundle import find_bundle
from brainbundles.bundle.opening import bundle_scripts
from brainbundles.errors import UsageError
from brainbundles.training.subjects import Subject

with bundle_scripts(find_bundle("fmgan")):
    from scripts.gan import Adversaries, Generator
    from scripts.losses import GanLoss, fake_loss, feature_matching_loss, unlabelled_loss
    from scripts.network import Discriminator, NormalisedConv, average_pool
    from scripts.samples import Split

# Two voxels, with Z = 1 + 2 = 3 and Z = 0.1 + 0.15 = 0.25.
LOGITS = torch.tensor([[[1.0, 2.0], [0.1, 0.15]]]).log()
UNLABELLED, FAKE = -(math.log(3 / 4) + math.log(0.25 / 1.25)) / 2, -(math.log(1 / 4) + math.log(1 / 1.25)) / 2
# Two tiles of two features, whose means are (2, 4) and (1, 1).
REAL_FEATURES = torch.tensor([[1.0, 2.0], [3.0, 6.0]]).view(2, 2, 1, 1, 1)
FAKE_FEATURES = torch.tensor([[2.0, 0.0], [0.0, 2.0]]).view(2, 2, 1, 1, 1)


def test_equations_6_7_and_9():
    assert unlabelled_loss(LOGITS).item() == pytest.approx(UNLABELLED)
    assert fake_loss(LOGITS).item() == pytest.approx(FAKE)
    assert feature_matching_loss(REAL_FEATURES, FAKE_FEATURES).item() == 1**2 + 3**2


def test_equation_8():
    output = {"labelled": torch.tensor(0.4), "unlabelled": LOGITS, "fake": LOGITS[:, :1]}
    output |= {"real_features": REAL_FEATURES, "fake_features": FAKE_FEATURES}
    loss = GanLoss(lambda logits, target: logits - target)(output, 0.1)
    assert loss.item() == pytest.approx(15 * 0.3 + UNLABELLED + math.log(4) + 10)


def test_the_losses_hold_where_z_would_overflow():
    logits = torch.full((1, 1, 2), 200.0)
    assert [fake_loss(logits).item(), unlabelled_loss(-logits).item()] == pytest.approx([200.693, 199.307], abs=1e-3)


def test_each_network_learns_from_its_own_loss_alone():
    torch.manual_seed(0)
    gan = Adversaries(Discriminator(3, (4, 4, 4, 4), 4), Generator(5, 3, (8, 8, 8), (4, 4, 4)))
    batch = [torch.rand(2, 1, 8, 8, 8), torch.zeros(2, 3, dtype=torch.long), torch.randint(8, (2, 3, 10))]

    def moved_by(loss):
        gan.zero_grad()
        loss(gan(batch, batch, torch.rand(2, 5))).backward()
        return {name.split(".")[0] for name, weight in gan.named_parameters() if weight.grad is not None}

    assert moved_by(lambda out: unlabelled_loss(out["unlabelled"]) + fake_loss(out["fake"])) == {"discriminator"}
    assert moved_by(lambda out: feature_matching_loss(out["real_features"], out["fake_features"])) == {"generator"}


def test_the_layers_agree_with_torchs():
    torch.manual_seed(0)
    ours, theirs, x = NormalisedConv(2, 3), torch.nn.Conv3d(2, 3, 3, padding=1), torch.randn(2, 2, 4, 6, 8)
    parts = torch.nn.utils.parametrizations.weight_norm(theirs).parametrizations.weight
    ours.load_state_dict({"weight": 7 * parts.original1, "length": parts.original0, "bias": theirs.bias})
    torch.testing.assert_close(ours(x), theirs(x))
    torch.testing.assert_close(average_pool(x), functional.avg_pool3d(x, 2))


def subjects(count, channel):
    return [Subject(*[torch.full((1,), channel)] * 4, name=f"{channel}-{number}") for number in range(count)]


@pytest.mark.parametrize(
    ("labelled", "unlabelled", "share", "kept"), [(15, 0, "1/4", 4), (8, 4, 0.5, 6), (2, 9, "1/2", 2), (1, 0, 0.1, 1)]
)
def test_a_share_of_the_scans_keep_their_labels(labelled, unlabelled, share, kept):
    split = Split(subjects(labelled, 1), subjects(unlabelled, 0), share, seed=0)
    assert [each.channels.item() for each in split.labelled] == [1] * kept
    assert not any(each.channels.item() for each in split.unlabelled)
    assert len({each.name for each in split.labelled + split.unlabelled}) == labelled + unlabelled


@pytest.mark.parametrize("share", [0, 25, "quarter", "1/0"])
def test_a_share_that_is_none_is_refused(share):
    with pytest.raises(UsageError, match="labelled_share"):
        Split(subjects(1, 1), [], share, 0)
