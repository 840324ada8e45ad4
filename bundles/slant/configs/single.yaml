# The paper's single model: it sees a tile's intensities, and nothing of where the tile lies.
location: false
prior: false
