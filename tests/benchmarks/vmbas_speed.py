"""Time and peak memory of vmbas and atlas, beside `import monai`. Run it on an idle machine.

python tests/benchmarks/vmbas_speed.py SCAN
"""

import sys

from speed import measure, run


def main(scan):
    print("import monai: {:.1f} s, {:.2f} GB".format(*measure("-c", "import monai")))
    for arguments in (["vmbas"], ["vmbas", "--overlay", "fast"], ["atlas"]):
        run(" ".join(arguments), scan, 2, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
