"""What every step passes on, in memory: a scan, a voxel grid, a label table, a result. No files, no torch."""
