from brainbundles.methods.gardens2 import Gardens2, cores, majorities, memberships, rivalry
