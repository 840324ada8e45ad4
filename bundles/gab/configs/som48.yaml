# The paper's SOM-48: every atlas patch also in its 47 other rotations and mirrorings. It helps a small atlas most.
augment: true
