"""Writes docs/commands.md and docs/transforms.md from the code and these examples: `python -m tests.references`."""

import inspect
import re
from pathlib import Path

import typer

from brainbundles import transforms
from brainbundles.cli.main import app

DOCS = Path(__file__).parents[1] / "docs"
GENERATED = "<!-- Written by `python -m tests.references` from the code. Edit there. -->"

COMMANDS = {
    "run": "run em_mrf head_T1w.nii.gz -o results --set smoothing=0.3",
    "bids": "bids bids derivatives participant --participant_label 01 --bundle brain_mask",
    "list": "list",
    "demo": "demo head_T1w.nii.gz -o demo",
    "train": "train em_mrf my_data -o my_em_mrf",
    "evaluate": "evaluate demo/head_desc-slant_dseg.nii.gz -r my_data/head_dseg.nii.gz -o scores --no-distances",
    "colors": "colors results",
    "pack": "pack brain_mask -o zips",
    "label": "label my_scans --bundle slant --port 8000",
}

PRELUDE = """\
import torch
from monai.transforms import LoadImaged
from brainbundles import transforms as t
from brainbundles.assets import find_label_table
from brainbundles.atlas.probabilistic import read_atlas
from brainbundles.bundle import open_bundle

structures, tissues = (find_label_table(".", name) for name in ("structures.tsv", "tissues.tsv"))"""
IN_MNI = 'regions = LoadImaged("regions", ensure_channel_first=True)({"regions": "regions_in_mni.nii.gz"})\n'
# By section, each with an example. An example may use what those before it have made.
TRANSFORMS = {
    "Reading and masking": {
        "ReadScand": 'scan = t.ReadScand()({"image": "head_T1w.nii.gz"})',
        "ZeroBackgroundd": "scan = t.ZeroBackgroundd()(scan)",
        "FindBraind": "masked = t.FindBraind(margin=1.0)(scan)",
        "MaskBraind": 'masked_by_file = t.MaskBraind("head_mask.nii.gz")(scan)',
    },
    "On the scan's own voxels": {
        "CropToBraind": "cropped = t.CropToBraind()(masked)",
        "CorrectBiasd": "cropped = t.CorrectBiasd(degree=2)(cropped)",
        "N4BiasCorrectiond": "by_n4 = t.N4BiasCorrectiond(levels=2)(cropped)",
        "Watershedd": 'basins = t.Watershedd(sigma=1.0)(cropped)["regions"]',
        "HaralickFeatures": 'features = t.HaralickFeatures(window=3, levels=16)(cropped["image"])',
    },
    "In MNI space": {
        "AlignToAtlasd": "aligned = t.AlignToAtlasd()(masked)",
        "NormaliseIntensityd": "aligned = t.NormaliseIntensityd()(aligned)",
        "RegisterToTemplated": "registered = t.RegisterToTemplated(steps=(10, 0, 0))(aligned)",
        "AddTissuePriorsd": 'with_priors = t.AddTissuePriorsd()(cropped | {"alignment": aligned["alignment"]})',
        "AffineWarpd": f'{IN_MNI}on_scan = t.AffineWarpd("regions", kind="labels", onto="mask")(aligned | regions)',
        "DiffeomorphicWarpd": 'on_scan = t.DiffeomorphicWarpd("regions", "labels", "mask")(registered | regions)',
        "KeepDeformationd": 'content = t.KeepDeformationd()(registered)["files"]["xfm.nii.gz"]',
    },
    "Tiles": {
        "SplitIntoTiles": 'tiling = t.SplitIntoTiles(count=2, fraction="1/2", mirror=True)',
        "TileInferer": """\
inferer = t.TileInferer(tiling=tiling)
probabilities = inferer(aligned["image"][None], torch.nn.Conv3d(1, 2, 1).requires_grad_(False))""",
        "SparseTileInferer": """\
inferer = t.SparseTileInferer(tiling=tiling, mirror_channels=structures.mirror_channels, precision="float32")
with open_bundle("slant", settings={"device": "cpu"}) as parser, torch.no_grad():
    scores = inferer(aligned["image"][None], parser.get_parsed_content("network"))[0]""",
    },
    "Labels on the scan's grid": {
        "ScoresToLabelsd": 'labelled = t.ScoresToLabelsd(structures.channel_ids)(aligned | {"pred": scores})',
        "ProbabilitiesToLabelsd": """\
by_tissue = t.ProbabilitiesToLabelsd(tissues, keys="priors")(with_priors)""",
        "PropagateAtlasd": "by_atlas = t.PropagateAtlasd(read_atlas(None))(registered)",
        "KeepLargestComponentd": "labelled = t.KeepLargestComponentd()(labelled)",
        "CollectResultd": 'lobes = t.CollectResultd(structures, level="groups")(labelled)["result"]',
    },
    "Checks": {
        "CheckBraind": 'doubts = t.CheckBraind()(masked)["doubts"]',
        "CheckBrainShaped": 'doubts = t.CheckBrainShaped()(masked)["doubts"]',
        "CheckAlignmentd": 'doubts = t.CheckAlignmentd()(aligned)["doubts"]',
        "CheckAlignedT1d": 'doubts = t.CheckAlignedT1d()(aligned)["doubts"]',
        "CheckT1d": 'doubts = t.CheckT1d()(masked)["doubts"]',
        "CheckFoldingd": 'doubts = t.CheckFoldingd()(registered)["doubts"]',
        "CheckTissuesd": 'doubts = t.CheckTissuesd({"GM": (0.3, 0.75)})(by_tissue)["doubts"]',
        "CheckVolumesd": 'doubts = t.CheckVolumesd(structures, {"Cerebellum": (0.06, 0.17)}, 0.7)(labelled)["doubts"]',
    },
}
NAMING = ("keys", "allow_missing_keys", "image_key", "mask_key", "names")
TRANSFORMS_INTRODUCTION = f"""\
These are the names in `brainbundles.transforms`. They mix with MONAI's own
[in any `Compose`](reuse.md#transforms-in-your-own-compose).
An image is a `MetaTensor` (1, X, Y, Z). A check adds its numbers to "measures", and a sentence to "doubts" if it fails.

A name that ends in `d` is a dictionary transform and a `MapTransform`. It is described with the usual names of its
entries. All but the two warps, whose `keys` come first, take these after their own arguments:

| Argument | Meaning |
|---|---|
| `keys` | The entry to work on, in place of its usual one. Most take only one, since they add entries of their own. |
| `image_key`, `mask_key` | Where it finds or puts "image" and "mask". |
| `allow_missing_keys` | Pass the data on unchanged if the entry at `keys` is not there. |

The examples run in order, after this:

```python
{PRELUDE}
```"""


def commands():
    return typer.main.get_command(app).commands


def commands_page():
    parts = [
        "# Commands",
        GENERATED,
        "[Outputs](outputs.md#exit-status) gives the exit status. The examples run in order.",
    ]
    for name, command in commands().items():
        shown = [each for each in command.params if not each.hidden]
        arguments = [each for each in shown if each.param_type_name == "argument"]
        rows = []
        for each in (*arguments, *(each for each in shown if each not in arguments)):
            value = "" if getattr(each, "is_flag", False) else (each.metavar or each.name.upper()).replace("|", r"\|")
            flags = "" if each in arguments else ", ".join([*each.opts, *each.secondary_opts])
            default = "required" if each.required else "" if each.default in (None, "", False) else str(each.default)
            rows.append(f"| `{f'{flags} {value}'.strip()}` | {default} | {each.help} |".replace("|  |", "| |"))
        table = ["\n".join(["| Argument | Default | Meaning |", "|---|---|---|", *rows])] if rows else []
        parts += [f"## `{name}`", inspect.cleandoc(command.help), *table, f"```sh\nbrainbundles {COMMANDS[name]}\n```"]
    return "\n\n".join(parts) + "\n"


def own_arguments(kind):
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]
    return [each for each in parameters if each.name not in NAMING or not hasattr(kind, "usual_key")]


def description(kind):
    """Its docstring, and that of a base class whose arguments it has."""
    owner = next(base for base in kind.__mro__ if "__init__" in vars(base))
    texts = [kind.__doc__, *([owner.__doc__] if owner.__name__ == "Regriddingd" else [])]
    return "\n\n".join(map(inspect.cleandoc, texts))


def transforms_page():
    parts = ["# Transforms", GENERATED, TRANSFORMS_INTRODUCTION]
    for section, examples in TRANSFORMS.items():
        parts.append(f"## {section}")
        for name, example in examples.items():
            kind = getattr(transforms, name)
            arguments = ", ".join(str(each.replace(annotation=each.empty)) for each in own_arguments(kind))
            arguments = re.sub(r"\w+Path\('.*?([^/]*)'\)", r"ASSETS / '\1'", arguments).replace("'", '"')
            keys = f' on "{kind.usual_key}"' if hasattr(kind, "usual_key") and "key=" not in arguments else ""
            keys += ", or on several `keys`" * getattr(kind, "takes_several_keys", False)
            parts += [f"### {name}", f"`{name}({arguments})`{keys}", description(kind), f"```python\n{example}\n```"]
    return "\n\n".join(parts) + "\n"


PAGES = {"commands.md": commands_page, "transforms.md": transforms_page}

if __name__ == "__main__":
    for file, page in PAGES.items():
        (DOCS / file).write_text(page(), "utf-8")
