"""What the tile networks share: the network, its voxel head, its training patches and their losses."""
