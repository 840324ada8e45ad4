# The paper's method: the nearest templates before any registration, plain SSD, and all phase taken for motion.
shortlist: 1
weighted: false
remove_background: false
drop_fluid: false
