"""Which files are scans: in folders, lists and DICOM studies, and beside their label maps."""
