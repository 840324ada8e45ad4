network_def::shift: 50
