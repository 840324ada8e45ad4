from brainbundles.atlas.sparse_priors import add_priors_at, prior_pyramid, priors_at, total_log_evidence
