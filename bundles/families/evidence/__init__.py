"""The likelihood of a scan under a deformed atlas, by which atlas and vmbas register."""
