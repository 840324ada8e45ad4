"""The accuracy of cortical thickness and intracranial volume.

python -m tests.benchmarks.thickness_accuracy DATA [phantoms] [young] [ixi] [cavity] [coarse]
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from brainbundles.bundle import open_bundle
from brainbundles.core.grid import Grid, resample_mean
from brainbundles.core.scan import Scan
from brainbundles.engine.pipeline import Pipeline
from brainbundles.io.read import read_labels, read_scan
from brainbundles.io.tables.rows import read_table

from ..cortex_phantom import folded_cortex, measured
from ..shrinking_head import shrunk_head

# The structures that cover most of each Desikan-Killiany region. The banks of the superior temporal sulcus have none.
REGIONS = dict(
    pair.split("=")
    for pair in """caudalanteriorcingulate=MCgG rostralanteriorcingulate=ACgG posteriorcingulate=MCgG,PCgG
    isthmuscingulate=PCgG caudalmiddlefrontal=MFG rostralmiddlefrontal=MFG cuneus=Cun entorhinal=Ent frontalpole=FRP
    fusiform=FuG,OFuG inferiorparietal=AnG,MOG inferiortemporal=ITG insula=AIns,PIns lateraloccipital=IOG,SOG,OCP
    lateralorbitofrontal=AOrG,MOrG,POrG lingual=LiG medialorbitofrontal=GRe,MFC middletemporal=MTG
    paracentral=MPrG,MPoG parahippocampal=PHG parsopercularis=OpIFG parsorbitalis=OrIFG,LOrG parstriangularis=TrIFG
    pericalcarine=Calc postcentral=PoG precentral=PrG precuneus=PCu superiorfrontal=SFG,MSFG,SMC superiorparietal=SPL
    superiortemporal=STG,PP,PT supramarginal=SMG,PO temporalpole=TMP transversetemporal=TTG""".split()  # noqa: SIM905
)


def mean_of(result):
    return result.thickness.lobes["Cerebral cortex"][0]


def structures_of(result):
    return np.array(list(result.thickness.structures.values()), float)


def phantoms(data, run, steps):
    step = steps["thickness"]
    for voxel, noise, grey in ((1, 0.03, 0.65), (1, 0.05, 0.75), (0.7, 0.05, 0.65), (1.5, 0.03, 0.65), (2, 0.02, 0.65)):
        scan = {"voxel": voxel, "noise": noise, "grey": grey}
        errors = np.array([measured(step, *folded_cortex(mm, **scan))[1] - mm for mm in (1.5, 2.5, 3.5, 4.5)])
        losses = (0, 0.1, 0.3, 0.5)
        thinned = [measured(step, *folded_cortex(2.5, loss, seed=i, **scan))[1] for i, loss in enumerate(losses)]
        slope = -np.polyfit(losses, thinned, 1)[0]
        print(f"{scan}: errors {errors.round(2)}, mean {np.abs(errors).mean():.2f} mm; slope {slope:.2f}")


def young(data, run, steps):
    rows = read_table(data / "freesurfer_thickness.tsv", ["region", "thickness_mm"])
    theirs = {row["region"]: float(row["thickness_mm"]) for row in rows if row["region"] in REGIONS}
    print(f"FreeSurfer: mean of {len(theirs)} regions {np.mean(list(theirs.values())):.2f} mm")
    paths = {str(n): data / f"miccai2012/val/sub-{n}_T1w.nii.gz" for n in (1003, 1023, 1004, 1024, 1101)}
    paths |= {name: data / f"scans/{name}_T1w.nii.gz" for name in ("head", "colin27")}
    found = {}
    with TemporaryDirectory() as folder:
        shutil.unpack_archive(data / "scans/studyforrest_dicom.tar.xz", folder)
        for name, path in (paths | {"studyforrest": Path(folder)}).items():
            found[name] = structures_of(result := run(path))
            codes = [label.name.split()[1] for label in result.thickness.structures]
            ours = [found[name][np.isin(codes, REGIONS[region].split(","))].mean() for region in theirs]
            r = np.corrcoef(ours, list(theirs.values()))[0, 1]
            print(
                f"{name}: cortex {mean_of(result):.2f} mm, regions {np.mean(ours):.2f} mm, r {r:.2f}",
                result.thickness.doubts,
            )
    for first, second in (("1003", "1023"), ("1004", "1024")):
        a, b = found[first], found[second]
        print(f"rescan {first}, {second}: structures differ by {np.mean(2 * np.abs(a - b) / (a + b)):.2%}")


def ixi(data, run, steps):
    table = []
    for row in read_table(data / "ixi/participants.tsv", ["participant_id"]):
        result = run(data / f"ixi/{row['participant_id']}_T1w.nii.gz")
        mask = np.count_nonzero(result.brain_mask) * result.scan.voxel_volume
        others = (float(row[column]) for column in ("age", "ants_thickness_mm", "dlmuse_icv_ml"))
        table.append([mean_of(result), (result.intracranial or np.nan) / 1000, mask / 1000, *others])
        print(row["participant_id"], np.round(table[-1], 2).tolist(), *result.notes)
    ours, cavity, mask, age, ants, dlmuse = np.transpose(table)
    r = np.corrcoef([ours, ants, age])
    print(f"thickness: r with age {r[0, 2]:.2f} (ANTs {r[1, 2]:.2f}), with ANTs {r[0, 1]:.2f}")
    for name, volumes in (("intracranial", cavity), ("brain mask", mask)):
        errors = (volumes / dlmuse - 1)[np.isfinite(volumes)]
        spread = f"{errors.mean():+.2%} ± {errors.std():.2%}, worst {np.abs(errors).max():.1%}"
        print(f"{name} against DLMUSE on {len(errors)} heads: {np.abs(errors).mean():.2%} off ({spread})")


def cavity(data, run, steps):
    """On the label maps that no training has seen."""
    for contrast, numbers in (("T1w", (17, 18)), ("T2w", (19, 20))):
        for number in numbers:
            head, found = read_labels(data / f"head_labels/head-{number}.nii.gz"), []
            for scale in (1, 0.97, 0.94):
                image, affine, brain, truth = shrunk_head(head.data, head.affine, scale, contrast)
                seen = steps["cavity"](run.preprocessing({"image": Scan(Path("simulated.nii"), image, affine)}))
                found.append([brain, int(seen["mask"].count_nonzero()), seen["columns"]["intracranial"] or np.nan])
            brain, mask, ours = (100 * (np.array(found[1:]) / found[0] - 1)).T.round(1)
            error = found[0][2] / truth - 1
            print(f"head {number}, {contrast}: error {error:+.1%}; % change: brain {brain}, mask {mask}, ours {ours}")


def coarse(data, run, steps):
    """A real head in larger voxels, against its own result."""
    scan = read_scan(data / "scans/head_T1w.nii.gz")
    fine, grid = run(scan), Grid(scan.data.shape, scan.affine)
    for sizes in ((1.2, 1.2, 1.2), (1, 1, 1.5), (1.5, 1.5, 1.5), (2, 2, 2), (1, 1, 3)):
        zoom = sizes / grid.spacing
        onto = Grid(tuple((grid.shape / zoom).astype(int)), grid.affine @ np.diag([*zoom, 1]))
        result = run(Scan(scan.path, resample_mean(scan.data, scan.affine, onto), onto.affine))
        each = np.mean(np.abs(structures_of(result) / structures_of(fine) - 1))
        volume = result.intracranial / fine.intracranial - 1
        print(f"{sizes}: mean {mean_of(result) - mean_of(fine):+.2f} mm, structures {each:.1%}, cavity {volume:+.1%}")


def main(data, *parts):
    with open_bundle("slant", ["inference"], {"thickness": True}) as parser:
        run = Pipeline.of(parser)
        steps = {
            "thickness": sys.modules["scripts.thickness"].MeasureThickness(parser.get_parsed_content("label_table")),
            "cavity": sys.modules["scripts.intracranial"].MeasureIntracraniald(
                parser.get_parsed_content("wall_weights")
            ),
        }
    for part in (cavity, young, phantoms, ixi, coarse):
        if part.__name__ in parts or not parts:
            part(Path(data), run, steps)


if __name__ == "__main__":
    main(*sys.argv[1:])
