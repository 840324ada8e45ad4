"""Time and peak memory of vmbas and atlas, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/vmbas_speed.py SCAN [CHECKOUT]

CHECKOUT is the folder of another version of this project, whose bundles are then timed in turn with this one's.
"""

import sys

from speed import measure, run, side_by_side


def main(scan, checkout=None):
    print("import monai: {:.1f} s, {:.2f} GB".format(*measure("-c", "import monai")))
    for bundle in ("vmbas", "atlas"):
        if checkout:
            side_by_side(bundle, scan, 2, checkout)
        else:
            run(bundle, scan, 3, bundle)
    run("vmbas, fast", scan, 3, "vmbas", "--overlay", "fast")


if __name__ == "__main__":
    main(*sys.argv[1:])
